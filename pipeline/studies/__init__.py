"""Studies: the study file, its scenarios, and the interface of the analyses that run in them."""
