"""From the three cluster options of a command to a Dask client."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from .errors import ClusterError
from .existing_cluster import existing_cluster
from .local_cluster import local_cluster
from .mpi_cluster import mpi_client
from .profile import Profile, load_profile
from .queue_cluster import queue_cluster

if TYPE_CHECKING:
    from distributed import Client

_OWN_CLIENT_TIMEOUT_S = 600.0
_profiles: WeakKeyDictionary[Client, Profile] = WeakKeyDictionary()


@contextmanager
def connect(
    workers: int | None = None,
    cluster: str | Path | None = None,
    scheduler: str | None = None,
    *,
    preload: Sequence[str] = (),
) -> Iterator[Client]:
    """Start or join a cluster, and yield a client once there is a worker.

    Leaving the block ends all that was started. Local workers are forked after the modules in
    `preload` were imported, so those must start no threads and no MPI.
    """
    profile = _chosen(workers, cluster, scheduler)
    with _start(profile, preload) as client:
        _profiles[client] = profile
        yield client


def take_role(
    workers: int | None = None, cluster: str | Path | None = None, scheduler: str | None = None
) -> None:
    """Check the cluster options, and under MPI return on the one rank that leads the run.

    Every rank runs the same command, so this comes before anything is read or written.
    """
    profile = _chosen(workers, cluster, scheduler)
    if profile.kind == "mpi":
        mpi_client(profile)


def worker_timeout_s(client: Client) -> float:
    """Return how long a run should wait while this client's cluster has no worker."""
    return _profiles[client].worker_timeout_s if client in _profiles else _OWN_CLIENT_TIMEOUT_S


def expected_threads(client: Client) -> int:
    """Return for how many threads to cut the work: an adaptive cluster starts with few."""
    present = sum(client.nthreads().values())  # type: ignore
    return max(present, (client in _profiles and _profiles[client].workers) or 1)


def _chosen(workers: int | None, cluster: str | Path | None, scheduler: str | None) -> Profile:
    only_one = ClusterError("Give only one of --workers, --cluster and --scheduler.", True)
    if workers is not None:
        if cluster is not None or scheduler is not None:
            raise only_one
        if workers < 1:
            raise ClusterError(f"--workers is {workers}. Give 1 or more.", bad_input=True)
        return replace(load_profile("local"), workers=workers)
    if scheduler is None:
        return load_profile("local" if cluster is None else cluster)
    profile = load_profile("scheduler" if cluster is None else cluster)
    if profile.kind != "scheduler":
        raise only_one
    return replace(profile, address=scheduler, scheduler_file=None)


def _start(profile: Profile, preload: Sequence[str]) -> AbstractContextManager[Client]:
    match profile.kind:
        case "local":
            return local_cluster(profile, preload)
        case "scheduler":
            return existing_cluster(profile)
        case "mpi":
            return nullcontext(mpi_client(profile))
        case _:
            return queue_cluster(profile)
