"""The grid store and the results store."""
