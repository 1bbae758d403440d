"""The open points with the fewest violations and the least losses."""
