"""From the three cluster options of a command to a Dask client."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import TYPE_CHECKING

from .errors import ClusterError
from .local import local_cluster
from .profile import load_profile

if TYPE_CHECKING:
    from distributed import Client


def connect(
    workers: int | None = None,
    cluster: str | None = None,
    scheduler: str | None = None,
    *,
    preload: Sequence[str] = (),
) -> AbstractContextManager[Client]:
    """Start or join a cluster; leaving the `with` block ends all that was started."""
    if workers is not None and workers < 1:
        raise ClusterError(f"--workers is {workers}. Give 1 or more.", bad_input=True)
    if scheduler:
        raise ClusterError("--scheduler is not available yet.", bad_input=True)
    profile = load_profile(cluster or "local")
    return local_cluster(replace(profile, workers=workers or profile.workers), preload)
