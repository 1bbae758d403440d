"""What a store remembers of the runs that wrote it: versions, and each stage's time and memory."""

import os
import re
import resource
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any

from ...data_schemas.errors import StoreError
from ...data_schemas.stores.files import Folder
from ...data_schemas.stores.groups import Group, write_group
from ...data_schemas.version import VERSION

LOG = "log"
LIBRARIES = ("numpy", "scipy", "numba", "dask", "distributed", "zarr", "petsc4py")


@cache
def _installed_version(library: str) -> str | None:
    from importlib.metadata import PackageNotFoundError, distribution

    try:
        found = distribution(library)
    except PackageNotFoundError:
        return None
    # Parsing the whole file, with its README, takes ten times as long.
    line = re.search(r"(?m)^Version: (\S+)", found.read_text("METADATA") or "")
    return line[1] if line else found.version


def versions() -> dict[str, str]:
    found = {name: version for name in LIBRARIES if (version := _installed_version(name))}
    return {"python": sys.version.split()[0], "feederflow": VERSION, **found}


def peak_memory_mb() -> float:
    """Return the most that this process has held so far."""
    # On Linux, getrusage counts in what the parent held before this program started.
    with suppress(OSError, IndexError):
        kib = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
        return round(int(kib) * 1024 / 1e6, 1)
    unit = 1 if sys.platform == "darwin" else 1024
    return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6, 1)


class RunLog:
    """One run's entry in the group `log`. It is saved often, so a killed run leaves one too."""

    def __init__(self) -> None:
        self._started_s = time.monotonic()
        self._folder: Folder | None = None
        self._earlier: list[Any] = []
        self.entry: dict[str, Any] = {
            "started": datetime.now(UTC).isoformat(timespec="seconds"),
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "outcome": "running",
            "stages": [],
        }

    @property
    def elapsed_s(self) -> float:
        return round(time.monotonic() - self._started_s, 3)

    def keep_in(self, store: Folder) -> None:
        if self._folder is None:
            with suppress(StoreError):
                runs = Group.open(store / LOG, "the log").attributes["runs"]
                # We hold the lock, so a run that never wrote its outcome is dead.
                killed = {"outcome": "killed"}
                self._earlier = [
                    run | killed if run["outcome"] == "running" else run for run in runs
                ]
        self._folder = store / LOG

    @contextmanager
    def stage(self, name: str) -> Iterator[dict[str, Any]]:
        """Measure a stage, and yield its record for further figures."""
        record: dict[str, Any] = {"name": name}
        wall_s, cpu_s = time.monotonic(), time.process_time()
        try:
            yield record
        finally:
            record["wall_s"] = round(time.monotonic() - wall_s, 3)
            record["cpu_s"] = round(time.process_time() - cpu_s, 3)
            record["peak_memory_mb"] = peak_memory_mb()
            self.entry["stages"].append(record)

    def save(self, **facts: Any) -> None:
        self.entry |= facts | {"elapsed_s": self.elapsed_s}
        if self._folder:
            # The error of a full disk matters more than our failure to log it.
            with suppress(OSError):
                write_group(self._folder, {"runs": [*self._earlier, self.entry], "arrays": {}})
