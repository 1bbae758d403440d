"""Load-flow methods."""
