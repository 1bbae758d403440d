"""Hosting capacity: how much more load or generation each place can take."""
