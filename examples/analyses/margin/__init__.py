"""An example of an analysis. Copy this folder into pipeline/analyses, and it is found."""
