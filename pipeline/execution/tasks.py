"""Run independent tasks on a Dask cluster, or in this process."""

import os
import queue
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from typing import TYPE_CHECKING, Any, TypeVar

from ...data_schemas.errors import FeederflowError
from .signals import stop_if_asked

if TYPE_CHECKING:
    from distributed import Client

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
MOST_THREADS = 8


def thread_count() -> int:
    usable = getattr(os, "sched_getaffinity", None)
    return min(len(usable(0)) if usable else os.cpu_count() or 1, MOST_THREADS)


def map_tasks(
    function: Callable[[Item], Outcome],
    items: Sequence[Item],
    client: "Client | None",
    threads: int = 1,
) -> Iterator[Outcome]:
    """Yield the outcomes in any order. Earlier items start first."""
    if client is not None:
        yield from outcomes(client, client.map(function, list(items), pure=False))
    elif threads == 1:
        yield from map(function, items)
    else:
        pool = ThreadPoolExecutor(threads)
        try:
            yield from pool.map(function, items)
        finally:
            pool.shutdown(cancel_futures=True)


def outcomes(client: "Client", futures: list[Any]) -> Iterator[Any]:
    """Yield results as they come. After an error, or if the caller stops, the rest is cancelled."""
    from distributed import KilledWorker

    with closing(settled(client, futures)) as results:
        for result in results:
            if isinstance(result, KilledWorker):
                raise FeederflowError("A task killed its workers, perhaps for lack of memory.")
            if isinstance(result, BaseException):
                raise result
            yield result


def settled(client: "Client", futures: list[Any]) -> Generator[Any, None, None]:
    """Yield each task's result or exception, but give up on a cluster that has gone.

    This empties `futures`: Dask would compute a result that is still held anew if its worker died.
    """
    from distributed import as_completed

    from ...cluster_configs.connection import worker_timeout_s
    from ...cluster_configs.heartbeats import Heartbeats
    from ...cluster_configs.queue_cluster import last_job_failure

    unfinished = set(futures)
    finished = as_completed(futures, loop=client.loop, with_results=True, raise_errors=False)
    futures.clear()
    timeout_s, manned_s = worker_timeout_s(client), time.monotonic()
    heartbeats = Heartbeats(client)
    try:
        while unfinished:
            heartbeats.send_if_due(unfinished)
            try:
                future, result = finished.queue.get(timeout=1)
            except queue.Empty:
                stop_if_asked()
                if _has_workers(client):
                    manned_s = time.monotonic()
                elif time.monotonic() - manned_s > timeout_s:
                    problem = f"There has been no worker for {timeout_s:g} s."
                    raise FeederflowError(f"{problem} {last_job_failure(client)}".strip()) from None
                continue
            manned_s = time.monotonic()
            if future.status == "cancelled":
                raise FeederflowError(f"Tasks were cancelled, or the scheduler is gone: {result}")
            failed = future.status == "error"
            unfinished.discard(future)
            future.release()
            yield result[1].with_traceback(result[2]) if failed else result
    finally:
        if unfinished and client.status == "running":
            with suppress(OSError):
                client.cancel(list(unfinished))


def _has_workers(client: "Client") -> bool:
    try:
        return bool(client.nthreads())
    except (OSError, AttributeError):  # A client that has lost its scheduler raises the latter.
        raise FeederflowError("The connection to the scheduler is lost.") from None
