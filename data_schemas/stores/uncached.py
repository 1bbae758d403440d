"""Writing past the system's file cache, without waiting for the disk.

Filling fresh memory with a country's results can take a fifth of the solve, and pushes the grid out
of the cache. With RWF_DONTCACHE, Linux sends them to the disk at once and reuses the same pages.
"""

import math
import os
import sys
import time
from collections.abc import Sequence

_RWF_DONTCACHE = 0x80
# Below this, a request to the disk costs more than the memory.
LEAST_BYTES = 2**17
# A disk that makes us wait longer than this is better served by the cache.
SECONDS_PER_BYTE, GRACE_S = 2e-9, 0.1
# One stall says little, so this share of that allowance goes into trying the disk again.
TRIAL_SHARE = 0.1


class UncachedWriter:
    """It gives up where the system refuses the flag, and pauses while the disk does not keep up."""

    def __init__(self) -> None:
        self._credit_s = GRACE_S if sys.platform == "linux" else -math.inf

    def __call__(self, descriptor: int, pieces: Sequence[bytes | memoryview]) -> int:
        """Do what `os.writev` does."""
        size = sum(map(len, pieces))
        if self._credit_s <= 0:
            self._credit_s += size * SECONDS_PER_BYTE * TRIAL_SHARE
        elif size >= LEAST_BYTES:
            start_s = time.perf_counter()
            try:
                count = os.pwritev(descriptor, pieces, -1, _RWF_DONTCACHE)
            except (OSError, NotImplementedError):
                self._credit_s = -math.inf
            else:
                gained_s = count * SECONDS_PER_BYTE - (time.perf_counter() - start_s)
                self._credit_s = min(self._credit_s + gained_s, GRACE_S)
                return count
        return os.writev(descriptor, pieces)


write_uncached = UncachedWriter()
