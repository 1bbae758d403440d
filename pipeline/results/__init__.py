"""Reading results: summaries, tables and exports."""

from .results import Results

__all__ = ["Results"]
