"""Hosting capacity: the largest addition that keeps all limits, for many places side by side."""
