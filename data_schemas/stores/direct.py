"""Sending a group's large chunks straight to the disk, while the caller goes on.

Through the system's cache, a country's results would fill fresh memory, which is dear, and push
the grid out. A disk that cannot keep up holds nobody back: its chunks go to the cache after all.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from threading import BoundedSemaphore

import numpy as np

from .files import BLOCK_BYTES, Folder
from .locks import Claim

# Below this, a request to the disk costs more than the memory.
LEAST_BYTES = 2**17
GROUPS_UNDER_WAY = 2
_room = BoundedSemaphore(GROUPS_UNDER_WAY)
# The thread starts at the first request.
_thread = ThreadPoolExecutor(1, "feederflow-writing")


class DirectChunks:
    """Holds back the large chunks of one group. Their values must not change meanwhile."""

    def __init__(self) -> None:
        self._held: list[tuple[Folder, str, memoryview, bytes]] = []

    def put(self, folder: Folder, name: str, body: bytes | memoryview, checksum: bytes) -> None:
        if len(body) < LEAST_BYTES:
            folder.write_unlisted(name, body, checksum)
        else:
            self._held.append((folder, name, _aligned(body), checksum))

    def write_and_then(self, finish: Callable[[], None], claim: Claim) -> Callable[[], None]:
        """Return a function that waits until all is done, and raises any error of the writing.

        The thread may outlive a run that is stopped, when the paths can be another run's. So it
        writes only while `claim` holds.
        """

        def write(direct: bool) -> None:
            while self._held:
                folder, name, body, checksum = self._held.pop()
                claim.check()
                folder.write_unlisted(name, body, checksum, direct=direct)
            claim.check()
            finish()

        if self._held and _room.acquire(blocking=False):
            try:
                future = _thread.submit(write, True)
            except RuntimeError:  # Once the main thread has ended, no pool takes work.
                _room.release()
            else:
                future.add_done_callback(lambda _: _room.release())
                return future.result
        write(False)
        return lambda: None


def _aligned(body: bytes | memoryview) -> memoryview:
    """Return the bytes at an address that a disk takes: where they are, if that will do."""
    content = np.frombuffer(body, np.uint8)
    if content.ctypes.data % BLOCK_BYTES:
        memory = np.empty(len(content) + BLOCK_BYTES, np.uint8)
        content = memory[-memory.ctypes.data % BLOCK_BYTES :][: len(content)]
        content.data[:] = body
    return content.data
