"""The one way in which work is scheduled and its results are written."""
