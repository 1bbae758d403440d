"""Grids, peers and helpers that several test modules share."""
