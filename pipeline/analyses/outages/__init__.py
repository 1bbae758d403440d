"""Outages, and the plans that restore supply."""
