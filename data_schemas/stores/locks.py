"""One writer for a store, on any file system and in a bucket, without help from either.

A run leaves a claim that it keeps rewriting, and then looks for other claims. One from this
machine is dead if its process is. One from elsewhere is dead if it stays the same for a while,
which needs no agreement between clocks.
"""

import json
import os
import random
import socket
import threading
import time
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError, StoreError
from .files import UNFINISHED_SUFFIX, Folder

CLAIM_PREFIX = "lock-"
BEAT_S = 5.0
SILENCE_S = 45.0
_TRIES = 4


@dataclass(frozen=True)
class Claim:
    """Proof of holding a lock, small enough to send to a worker."""

    folder: Folder
    name: str

    def check(self) -> None:
        """Raise unless the lock is still held, so that a run given up for dead writes no more."""
        if not (self.folder / self.name).exists():
            raise StoreError(f"This run no longer holds its lock in {self.folder}, so it stops.")


@contextmanager
def locked(folder: Folder, store: Folder) -> Iterator[Claim]:
    """Hold the lock that `folder` keeps for `store`, or raise InputError if another run does."""
    claim = Claim(folder, f"{CLAIM_PREFIX}{uuid.uuid4().hex}")
    holder = {"host": socket.gethostname(), "machine": _machine(), "pid": os.getpid()}
    holder["started"] = _start_of(os.getpid())
    stopped = threading.Event()

    def write() -> None:
        folder.write(claim.name, json.dumps(holder | {"beat": time.time()}).encode())

    def beat() -> None:
        while not stopped.wait(BEAT_S):
            with suppress(OSError, StoreError):
                claim.check()
                write()

    beating = threading.Thread(target=beat, daemon=True)
    try:
        for tries_left in reversed(range(_TRIES)):
            # Looking first spares a running holder's rivals from seeing us as well.
            if rival := _living_rival(claim):
                raise _taken(store, rival)
            folder.make()
            write()
            if not (rival := _living_rival(claim)):
                break
            # Two came at the same moment. Both step back, and one returns sooner.
            folder.remove_file(claim.name)
            if not tries_left:
                raise _taken(store, rival)
            time.sleep(random.uniform(0, 0.3))
        beating.start()
        yield claim
    finally:
        stopped.set()
        if beating.is_alive():
            beating.join()
        with suppress(OSError):
            folder.remove_file(claim.name)


def _taken(store: Folder, rival: dict[str, Any]) -> InputError:
    return InputError(
        f"Another run is writing {store}: process {rival['pid']} on {rival['host']}. "
        "Wait for it, stop it, or choose another path."
    )


def _living_rival(claim: Claim) -> dict[str, Any] | None:
    """Return the holder of another claim, after deleting those of the dead."""
    for name in claim.folder.names():
        if name.startswith(CLAIM_PREFIX) and name != claim.name:
            if name.endswith(UNFINISHED_SUFFIX):
                continue
            if (rival := _read(claim.folder, name)) and _lives(claim.folder, name, rival):
                return rival
            claim.folder.remove_file(name)
    return None


def _read(folder: Folder, name: str) -> dict[str, Any] | None:
    try:
        return json.loads(folder.read(name))
    except (FileNotFoundError, ValueError):
        return None


def _lives(folder: Folder, name: str, holder: dict[str, Any]) -> bool:
    if holder["machine"] == _machine() and holder["started"] is not None:
        return _start_of(holder["pid"]) == holder["started"]
    warnings.warn(
        f"A run on {holder['host']} left a lock. Waiting up to {SILENCE_S:g} s for a sign of life.",
        stacklevel=1,
    )
    deadline = time.monotonic() + SILENCE_S
    while time.monotonic() < deadline:
        time.sleep(BEAT_S / 5)
        if (now := _read(folder, name)) != holder:
            return now is not None
    return False


def _machine() -> str:
    """Name the space in which process ids mean something: a boot, and a container within it."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {Path('/proc/self/ns/pid').stat().st_ino}"
    except OSError:
        return socket.gethostname()


def _start_of(pid: int) -> str | None:
    """Return the tick at which a living process began, since ids are used again."""
    try:
        state, *fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except (FileNotFoundError, ProcessLookupError, PermissionError):
        return None
    return None if state in "ZX" else fields[18]
