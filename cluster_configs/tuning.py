"""The environment and Dask settings that every cluster started here runs with."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

WORKER_ENVIRONMENT = {
    # A core belongs to one worker process, so libraries must not start threads of their own.
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
    # Each task needs buffers like the last one's. Dask tells glibc to hand them back to the
    # kernel at once, which makes every task pay for the page faults again.
    "MALLOC_ARENA_MAX": "1",
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(256 << 20),
    # Huge pages spare the look-ups of addresses, which are dearest in a virtual machine.
    "GLIBC_TUNABLES": "glibc.malloc.hugetlb=1",
}

# A worker that inherited these from a launcher would take itself for one of that job's ranks.
LAUNCHER_VARIABLES = ("OMPI_COMM_WORLD", "OMPI_MCA_ess", "OMPI_MCA_orte", "PMI", "SLURM_STEP")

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
    # Tasks return a few numbers, so there is nothing to spill or rebalance, and a worker that
    # paused for lack of memory would never go on.
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
}

_NOISY = ("distributed", "dask_jobqueue", "tornado", "tornado.application", "asyncio")


def import_dask() -> None:
    """Import Dask with libyaml at hand: parsing its defaults in Python takes a tenth of that."""
    import yaml

    usual = yaml.SafeLoader
    yaml.SafeLoader = getattr(yaml, "CSafeLoader", usual)
    try:
        import_module("distributed")
    finally:
        yaml.SafeLoader = usual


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
