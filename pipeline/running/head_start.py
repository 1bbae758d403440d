"""Begin the results' copy of the grid while a cluster starts, which leaves this process idle."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ...data_schemas.stores.files import Folder
from ...data_schemas.stores.grid_store import PARTS, PartInfo, copy_part
from ...data_schemas.stores.groups import METADATA


@contextmanager
def copying_ahead(grid: Folder, parts: Sequence[PartInfo], aside: Folder) -> Iterator[set[str]]:
    """Copy parts to `aside` for as long as the block lasts. Yield the names of those done."""
    done: set[str] = set()
    stop = threading.Event()

    def copy() -> None:
        # The tasks copy whatever is left, and report any error by its substation.
        with suppress(OSError):
            for info in parts:
                if stop.is_set():
                    return
                if Path((grid / PARTS / info.name / METADATA).path).is_file():
                    copy_part(grid, info, aside)
                    done.add(info.name)

    thread = threading.Thread(target=copy, daemon=True)
    thread.start()
    try:
        yield done
    finally:
        stop.set()
        thread.join()


def hand_over(done: set[str], aside: Folder, grid_copy: Folder) -> None:
    for name in done:
        (aside / PARTS / name).move_over(grid_copy / PARTS / name)
