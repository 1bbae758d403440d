"""The Dask settings that every cluster started here runs with."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

DASK_SETTINGS: dict[str, object] = {
    # Sampling and monitoring that only a dashboard would show.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.diagnostics.nvml": False,
    "distributed.diagnostics.computations.max-history": 1,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # A task that waited on a busy worker could leave another one idle at the end of a run.
    "distributed.scheduler.worker-saturation": 1.0,
    # A worker sends no heartbeat while PETSc factorises. A dead one is noticed by its connection.
    "distributed.scheduler.worker-ttl": None,
    # Tasks return a few numbers, so there is nothing to spill or rebalance, and a worker that
    # paused for lack of memory would never go on.
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
}

_NOISY = ("distributed", "dask_jobqueue", "tornado", "tornado.application", "asyncio")


@contextmanager
def quiet_dask() -> Iterator[None]:
    """Hold back Dask's own log: whatever matters in it reaches the caller as an exception."""
    loggers = [logging.getLogger(name) for name in _NOISY]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        if logger.level != logging.DEBUG:
            logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
