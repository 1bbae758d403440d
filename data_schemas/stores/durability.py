"""Replacing files and folders so that a power cut leaves the old or the new, and never neither."""

import errno
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

# Requests that wait together share the disk's flushes, and a file server's round trips.
FLUSHING_THREADS = 16
# Some file systems cannot flush a folder, or anything at all.
_CANNOT_FLUSH = (errno.EINVAL, errno.ENOTSUP)


def flush(path: Path) -> None:
    """Wait until a file, or a folder with all that is in it, is on the disk."""
    if not path.is_dir():
        _flush_one(path)
        return
    paths = list(_tree(str(path)))
    shares = [paths[first::FLUSHING_THREADS] for first in range(FLUSHING_THREADS)]
    with ThreadPoolExecutor(FLUSHING_THREADS) as pool:
        list(pool.map(lambda share: list(map(_flush_one, share)), filter(None, shares)))


def replace_folder(new: Path, old: Path) -> None:
    """Put `new` in the place of `old`, which is deleted only once `new` is there and on the disk.

    After an error or a cut, `old` is as it was, or else `new` is whole under one of the two names.
    """
    flush(new)
    aside = new.with_name(f".{new.name}.{uuid.uuid4().hex}.old")
    if not _exchanged(new, old, aside):
        old.rename(aside)
        try:
            new.rename(old)
        except BaseException:
            aside.rename(old)
            raise
    for folder in {old.parent, new.parent}:
        _flush_one(folder)
    shutil.rmtree(aside, ignore_errors=True)


def _exchanged(new: Path, old: Path, aside: Path) -> bool:
    """Move `new` to `old` and that to `aside`, if the system can without `old` ever missing."""
    if sys.platform != "linux":
        return False
    import ctypes

    if not (rename := getattr(ctypes.CDLL(None), "renameat2", None)):
        return False
    at_cwd, exchange = -100, 2
    # By way of `aside`, so that the old store never lies where a cut run looks for the new one.
    new.rename(aside)
    if rename(at_cwd, os.fsencode(aside), at_cwd, os.fsencode(old), exchange) == 0:
        return True
    aside.rename(new)
    return False


def _tree(folder: str) -> Iterator[str]:
    yield folder
    with os.scandir(folder) as entries:
        for entry in entries:
            yield from _tree(entry.path) if entry.is_dir() else [entry.path]


def _flush_one(path: str | Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_FLUSH:
            raise
    finally:
        os.close(descriptor)
