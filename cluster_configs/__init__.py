"""Cluster profiles and the code that starts a cluster from one."""

from .connecting import connect
from .errors import ClusterError

__all__ = ["ClusterError", "connect"]
