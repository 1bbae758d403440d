"""Taking files that were just written out of the system's cache, without waiting for the disk.

Filling fresh memory with a country's results can take a fifth of the solve, and pushes the grid out
of the cache. Once results are on the disk, their pages can serve the next ones.
"""

import os
from collections import deque
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

# The first request sends a file to the disk. The second, this many files later, frees its pages.
FILES_UNDER_WAY = 40
_under_way: deque[str] = deque()
# A busy disk can hold up a request for a second. The thread starts at the first one.
_thread = ThreadPoolExecutor(1, "feederflow-evicting")


def evict(paths: Iterable[str]) -> None:
    """Start to do so. It is only advice, and no file changes or fails by it."""
    if hasattr(os, "posix_fadvise"):
        with suppress(RuntimeError):  # Once the main thread has ended, no pool takes work.
            _thread.submit(_evict, list(paths))


def _evict(paths: list[str]) -> None:
    _under_way.extend(paths)
    written = [_under_way.popleft() for _ in range(len(_under_way) - FILES_UNDER_WAY)]
    for path in paths + written:
        with suppress(OSError):
            descriptor = os.open(path, os.O_RDONLY)
            try:
                os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
            finally:
                os.close(descriptor)
