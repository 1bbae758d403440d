"""Keeping a scheduler from dropping workers that are too busy to send heartbeats.

PETSc holds Python's lock while it factorises, so a worker on a large mesh can be silent for longer
than Dask's `worker-ttl`. The clusters that we start have no such limit. On another scheduler we
leave the setting alone, and vouch for just the workers that hold our tasks. A worker whose process
or machine dies is still noticed, by its connection.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distributed import Client

FIRST_AFTER_S = 1.0
BEATS_PER_TTL = 5


class Heartbeats:
    """Stands in for the heartbeats of the workers that hold a client's tasks."""

    def __init__(self, client: Client) -> None:
        self._client, self._due_s = client, time.monotonic() + FIRST_AFTER_S

    def send_if_due(self, futures: Iterable[Any]) -> None:
        if time.monotonic() < self._due_s:
            return
        keys = {future.key for future in futures}

        # A local function travels as code, so the scheduler need not have this module.
        def vouch(dask_scheduler: Any) -> float | None:
            from distributed.metrics import time as scheduler_time

            for worker in dask_scheduler.workers.values():
                if any(task.key in keys for task in worker.processing):
                    worker.last_seen = scheduler_time()
            return dask_scheduler.worker_ttl

        ttl_s: Any = None
        # A scheduler that is gone is reported by whoever waits for the tasks.
        with suppress(OSError, AttributeError):
            ttl_s = self._client.run_on_scheduler(vouch)
        pause_s = max(ttl_s / BEATS_PER_TTL, FIRST_AFTER_S) if ttl_s else math.inf
        self._due_s = time.monotonic() + pause_s
