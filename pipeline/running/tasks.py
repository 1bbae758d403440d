"""Run independent tasks on a Dask cluster, or in this process."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, TypeVar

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
        futures = [
            client.submit(function, item, pure=False, priority=-rank)
            for rank, item in enumerate(items)
        ]
        yield from outcomes(client, futures)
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
    from distributed import as_completed

    unfinished = set(futures)
    try:
        for future in as_completed(futures, loop=client.loop):
            yield future.result()
            unfinished.discard(future)
    finally:
        if unfinished:
            client.cancel(list(unfinished))
