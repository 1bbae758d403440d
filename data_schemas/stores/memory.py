"""Stores that lie in this process's memory, for results that need no disk, as a what-if's."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .files import Folder
from .grid_store import GridStore, PartInfo, write_root


@dataclass(frozen=True)
class MemoryFolder(Folder):
    """A folder whose files are entries of a dict, which all folders of one tree share.

    They are freed with the last of those folders. A copy that is sent to a worker can be read
    there, but what is written to it stays there.
    """

    files: dict[str, bytes] = field(default_factory=dict, compare=False, repr=False)

    @staticmethod
    def new() -> "MemoryFolder":
        return MemoryFolder(f"memory:{uuid.uuid4().hex[:8]}")

    def __truediv__(self, name: str) -> "MemoryFolder":
        return MemoryFolder(f"{self.path}/{name}", self.files)

    @property
    def is_on_disk(self) -> bool:
        return False

    def sibling(self, suffix: str) -> "MemoryFolder":
        return MemoryFolder(super().sibling(suffix).path, self.files)

    def exists(self) -> bool:
        return self.path in self.files or bool(self._below())

    def names(self) -> list[str]:
        return sorted({name.partition("/")[0] for name in self._below()})

    def make(self) -> None:
        """A folder is no more than the start of its files' names."""

    def read(self, name: str) -> bytes:
        if (content := self.files.get(f"{self.path}/{name}")) is None:
            raise FileNotFoundError(f"{self.path}/{name}")
        return content

    def read_array(self, name: str) -> np.ndarray:
        return np.frombuffer(self.read(name), np.uint8).copy()

    def write(self, name: str, *pieces: bytes | memoryview) -> None:
        self.files[f"{self.path}/{name}"] = b"".join(pieces)

    def write_unlisted(self, name: str, *pieces: bytes | memoryview, direct: bool = False) -> None:
        self.write(name, *pieces)

    def copy_to(self, target: Folder) -> None:
        self.copy_files_to(target, {name: name for name in self._below()})

    def remove(self) -> None:
        for name in self._below():
            self.remove_file(name)

    def remove_file(self, name: str) -> None:
        self.files.pop(f"{self.path}/{name}", None)

    def sweep(self) -> None:
        """A file appears whole, so nothing is ever left half done."""

    def move_over(self, target: Folder) -> None:
        target.remove()
        self.copy_to(target)
        self.remove()

    def _below(self) -> list[str]:
        start = f"{self.path}/"
        return [name.removeprefix(start) for name in list(self.files) if name.startswith(start)]


def grid_in_memory(grid: GridStore, parts: Sequence[PartInfo]) -> GridStore:
    """Return a copy of some parts of a grid store."""
    folder = MemoryFolder.new()
    for info in parts:
        grid.part(info).copy_to(folder)
    write_root(folder, parts, grid.synthetic, {}, grid.attributes.get("types"), grid.own_columns)
    return GridStore(folder)
