"""The files of a store, on a local or shared file system."""

import os
import shutil
import uuid
from dataclasses import dataclass
from pathlib import Path

# ruff: noqa: PTH - pathlib costs more than the system calls, over a country's 50,000 files.


@dataclass(frozen=True)
class Folder:
    """A place for files, small enough to send to a worker."""

    path: str

    @staticmethod
    def at(place: "str | os.PathLike[str] | Folder") -> "Folder":
        return (
            place if isinstance(place, Folder) else Folder(str(Path(place).expanduser().resolve()))
        )

    def __truediv__(self, name: str) -> "Folder":
        return Folder(f"{self.path}/{name}")

    def __str__(self) -> str:
        return self.path

    def sibling(self, suffix: str) -> "Folder":
        parent, name = os.path.split(self.path)
        return Folder(f"{parent}/.{name}.{suffix}")

    def exists(self) -> bool:
        return os.path.lexists(self.path)

    def names(self) -> list[str]:
        return sorted(os.listdir(self.path)) if os.path.isdir(self.path) else []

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

    def write(self, name: str, *pieces: bytes | memoryview) -> None:
        """Write a file whole or not at all. Two tasks may do so at once.

        It never changes a file in place, which matters because stores share files by hard links.
        """
        final = f"{self.path}/{name}"
        aside = f"{final}.{uuid.uuid4().hex}.partial"
        try:
            with open(aside, "wb") as file:
                for piece in pieces:
                    file.write(piece)
            os.replace(aside, final)
        except BaseException:
            Path(aside).unlink(missing_ok=True)
            raise

    def copy_to(self, target: "Folder") -> None:
        """Copy everything, by hard links where the file system allows."""
        target.make()
        with os.scandir(self.path) as entries:
            # Metadata goes last: it marks a group as complete.
            for entry in sorted(entries, key=lambda entry: entry.name == "zarr.json"):
                if entry.is_dir():
                    (self / entry.name).copy_to(target / entry.name)
                else:
                    self.copy_file_to(entry.name, target)

    def copy_file_to(self, name: str, target: "Folder") -> None:
        try:
            os.link(f"{self.path}/{name}", f"{target.path}/{name}")
        except OSError:
            target.write(name, self.read(name))

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)

    def move_over(self, target: "Folder") -> None:
        """Take the place of `target`, which stays whole until this one is."""
        old = target.sibling(f"{uuid.uuid4().hex}.old")
        if target.exists():
            os.rename(target.path, old.path)
        os.rename(self.path, target.path)
        old.remove()
