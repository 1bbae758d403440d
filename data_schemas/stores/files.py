"""The files of a store, on a local or shared file system. remote.py does the same for a URL."""

import errno
import fcntl
import os
import shutil
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .durability import replace_folder

# This module uses os: pathlib costs more than the system calls, over a country's 50,000 files.

UNFINISHED_SUFFIX = ".partial"
BLOCK_BYTES = 4096


@dataclass(frozen=True)
class Folder:
    """A place for files, small enough to send to a worker."""

    path: str

    def __truediv__(self, name: str) -> "Folder":
        return type(self)(f"{self.path}/{name}")

    def __str__(self) -> str:
        return self.path

    @property
    def is_remote(self) -> bool:
        return False

    @property
    def is_on_disk(self) -> bool:
        return not self.is_remote

    def sibling(self, suffix: str) -> "Folder":
        parent, name = os.path.split(self.path)
        return type(self)(f"{parent}/.{name}.{suffix}")

    def exists(self) -> bool:
        """Raise OSError if the file system cannot tell, here and in `names` and `is_free`."""
        with unless_absent():
            os.lstat(self.path)
            return True
        return False

    def names(self) -> list[str]:
        with unless_absent():
            return sorted(os.listdir(self.path))
        return []

    def is_free(self) -> bool:
        """Whether nothing is here, or just an empty folder."""
        return not self.exists() or (os.path.isdir(self.path) and not self.names())

    def make(self) -> None:
        try:
            os.mkdir(self.path)
        except FileExistsError:
            pass
        except FileNotFoundError:
            os.makedirs(self.path, exist_ok=True)

    def read(self, name: str) -> bytes:
        with open(f"{self.path}/{name}", "rb", buffering=0) as file:
            return file.readall()

    def read_array(self, name: str) -> np.ndarray:
        """Return a file's bytes in memory that the caller may keep and change."""
        descriptor = os.open(f"{self.path}/{name}", os.O_RDONLY)
        try:
            content = np.empty(os.lseek(descriptor, 0, os.SEEK_END), np.uint8)
            filled = os.preadv(descriptor, [content.data], 0)
            while filled < len(content):
                if not (count := os.preadv(descriptor, [content[filled:].data], filled)):
                    return content[:filled]
                filled += count
            return content
        finally:
            os.close(descriptor)

    def read_ahead(self, names: Iterable[str], others: Iterable[str]) -> None:
        """Ask the system to fetch these files in the background, and only to find the `others`."""
        if not self.is_on_disk or not hasattr(os, "posix_fadvise"):
            return
        with suppress(OSError), _opened(self.path) as folder:
            for name in names:
                try:
                    descriptor = os.open(name, os.O_RDONLY | os.O_NONBLOCK, dir_fd=folder)
                except FileNotFoundError:
                    continue
                try:
                    os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_WILLNEED)
                finally:
                    os.close(descriptor)
            for name in others:
                os.access(name, os.F_OK, dir_fd=folder)

    def write(self, name: str, *pieces: bytes | memoryview) -> None:
        """Write a file whole or not at all. Two tasks may do so at once.

        It never changes a file in place, which matters because stores share files by hard links.
        """
        final = f"{self.path}/{name}"
        aside = f"{final}.{os.urandom(8).hex()}{UNFINISHED_SUFFIX}"
        try:
            _write_new(aside, pieces)
            os.replace(aside, final)
        except BaseException:
            Path(aside).unlink(missing_ok=True)
            raise

    def write_unlisted(self, name: str, *pieces: bytes | memoryview, direct: bool = False) -> None:
        """Write a file that need not appear whole: an empty one, or one that no group lists yet.

        With `direct`, a first piece whose address is a multiple of BLOCK_BYTES skips the cache.
        """
        try:
            _write_new(f"{self.path}/{name}", pieces, direct)
        except FileExistsError:
            self.write(name, *pieces)

    def copy_to(self, target: "Folder") -> None:
        """Copy everything, by hard links where the file system allows."""
        target.make()
        files = []
        with os.scandir(self.path) as entries:
            for entry in entries:
                if entry.is_dir():
                    (self / entry.name).copy_to(target / entry.name)
                elif not entry.name.endswith(UNFINISHED_SUFFIX):
                    files.append(entry.name)
        # Metadata goes last: it marks a group as complete.
        files.sort(key=lambda name: name == "zarr.json")
        self.copy_files_to(target, {name: name for name in files})

    def copy_files_to(self, target: "Folder", names: Mapping[str, str]) -> None:
        """Copy files in order, given as {name here: name there}. A name may be a relative path."""
        for folder in sorted({name.rpartition("/")[0] for name in names.values()}):
            (target / folder).make()
        with closing(self._not_linked(target, names)) as left:
            for here, there in left:
                target.write(there, self.read(here))

    def _not_linked(
        self, target: "Folder", names: Mapping[str, str]
    ) -> Generator[tuple[str, str], None, None]:
        """Link the files one by one, and yield those that must be copied."""
        if not (self.is_on_disk and target.is_on_disk):
            yield from names.items()
            return
        with _opened(self.path) as source, _opened(target.path) as copy:
            for here, there in names.items():
                try:
                    os.link(here, there, src_dir_fd=source, dst_dir_fd=copy)
                except FileExistsError:
                    if not os.path.samefile(f"{self.path}/{here}", f"{target.path}/{there}"):
                        yield here, there
                except OSError:
                    yield here, there

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)

    def remove_file(self, name: str) -> None:
        with suppress(FileNotFoundError):
            os.unlink(f"{self.path}/{name}")

    def sweep(self) -> None:
        """Delete what writers left half done when they were killed."""
        for folder, _, names in os.walk(self.path):
            for name in names:
                if name.endswith(UNFINISHED_SUFFIX):
                    Folder(folder).remove_file(name)

    def move_over(self, target: "Folder") -> None:
        """Take the place of `target`, which stays whole until this one is on the disk."""
        if target.is_free():
            os.rename(self.path, target.path)
        else:
            replace_folder(Path(self.path), Path(target.path))


def means_absent(error: BaseException | None) -> bool:
    """Whether an error shows that no such file is there. Any other leaves that unknown."""
    wrong_kind = FileNotFoundError | NotADirectoryError | IsADirectoryError
    no_such_name = errno.ENAMETOOLONG, errno.ELOOP
    return isinstance(error, wrong_kind) or getattr(error, "errno", None) in no_such_name


@contextmanager
def unless_absent() -> Iterator[None]:
    """Suppress only the errors that show that no such file is there."""
    try:
        yield
    except OSError as error:
        if not means_absent(error):
            raise


@contextmanager
def _opened(folder: str) -> Iterator[int]:
    """Names in an open folder spare the system the walk along its path."""
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _write_new(path: str, pieces: Sequence[bytes | memoryview], direct: bool = False) -> None:
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
    try:
        if direct:
            count = _write_blocks(descriptor, memoryview(pieces[0]))
        else:
            count = os.writev(descriptor, pieces) if pieces else 0
        for piece in pieces:
            while count < len(piece):
                count += os.write(descriptor, memoryview(piece)[count:])
            count -= len(piece)
    finally:
        os.close(descriptor)


def _write_blocks(descriptor: int, content: memoryview) -> int:
    """Write whole blocks past the cache, and return how many bytes that was: none, if refused."""
    try:
        fcntl.fcntl(descriptor, fcntl.F_SETFL, getattr(os, "O_DIRECT", 0))
        return os.write(descriptor, content[: len(content) - len(content) % BLOCK_BYTES])
    except OSError as error:
        if error.errno != errno.EINVAL:
            raise
        return 0
    finally:
        fcntl.fcntl(descriptor, fcntl.F_SETFL, 0)
