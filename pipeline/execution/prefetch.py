"""Letting the disk fetch the next parts while one is solved.

Finding a cold file waits for the disk too, so a thread does it. That thread would only slow down a
process whose files are in the cache.
"""

import resource
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from ...data_schemas.stores.grid_store import read_ahead
from .work import Work

PARTS_AHEAD = 4
# The thread starts at the first request.
_thread = ThreadPoolExecutor(1, "feederflow-reading")


class _Last:
    """Of this process's last part: its files, those read, and the disk's count at its start."""

    files: tuple[str, ...] = ()
    read: frozenset[str] = frozenset()
    blocks = 0


def with_reading_ahead(batch: Sequence[Work]) -> Iterator[Work]:
    """Yield the parts. If the last one needed the disk, ask for the same files of the next ones."""
    asked = 0
    for number, work in enumerate(batch):
        before, _Last.blocks = _Last.blocks, resource.getrusage(resource.RUSAGE_SELF).ru_inblock
        if _Last.blocks > before and _Last.files:
            first, asked = max(asked, number), number + PARTS_AHEAD + 1
            for ahead in batch[first:asked]:
                with suppress(RuntimeError):  # Once the main thread has ended, no pool takes work.
                    _thread.submit(read_ahead, ahead.grid, ahead.info, _Last.files, _Last.read)
        yield work


def note_files(work: Work) -> None:
    group = work.open().group
    _Last.files, _Last.read = tuple(group.files_to_copy), frozenset(group.files_read)
