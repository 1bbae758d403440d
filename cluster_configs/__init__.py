"""Cluster profiles and the code that starts a cluster from one. Begin at `connection`."""
