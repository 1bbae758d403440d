"""Cluster profiles and the code that starts a cluster from one."""

from .connecting import connect, expected_threads, take_role, worker_timeout_s
from .errors import ClusterError
from .local import head_start

__all__ = [
    "ClusterError",
    "connect",
    "expected_threads",
    "head_start",
    "take_role",
    "worker_timeout_s",
]
