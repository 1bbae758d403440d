"""The files of a store in an S3 bucket. Credentials and endpoint come from AWS's usual settings."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from .files import Folder
from .groups import ATTRIBUTE, METADATA


@dataclass(frozen=True)
class RemoteFolder(Folder):
    """A folder in a bucket, where it is no more than the start of names. Files appear whole."""

    @property
    def is_remote(self) -> bool:
        return True

    def exists(self) -> bool:
        with self._bucket() as bucket:
            return bucket.exists(self.path)

    def names(self) -> list[str]:
        with self._bucket() as bucket, suppress(FileNotFoundError):
            return sorted(filter(None, map(self._relative, bucket.ls(self.path, detail=False))))
        return []

    def is_free(self) -> bool:
        return not self.exists()

    def make(self) -> None:
        pass

    def read(self, name: str) -> bytes:
        with self._bucket() as bucket:
            return bucket.cat_file(f"{self.path}/{name}")

    def read_array(self, name: str) -> np.ndarray:
        return np.frombuffer(self.read(name), np.uint8).copy()

    def write(self, name: str, *pieces: bytes | memoryview) -> None:
        with self._bucket() as bucket:
            bucket.pipe_file(f"{self.path}/{name}", b"".join(pieces))

    def write_unlisted(self, name: str, *pieces: bytes | memoryview, direct: bool = False) -> None:
        self.write(name, *pieces)

    def copy_to(self, target: Folder) -> None:
        self.copy_files_to(target, {name: name for name in self._files()})

    def copy_files_to(self, target: Folder, names: Mapping[str, str]) -> None:
        # The top metadata goes last: it marks a group as complete.
        for is_last in (False, True):
            wave = [(a, b) for a, b in names.items() if (b == METADATA) == is_last]
            if target.is_remote:
                self._for_all("_cp_file", [(f"{self}/{a}", f"{target}/{b}") for a, b in wave])
            else:
                super().copy_files_to(target, dict(wave))

    def remove(self) -> None:
        with suppress(OSError):
            self._delete(self._files())

    def remove_file(self, name: str) -> None:
        self._delete([name])

    def sweep(self) -> None:
        pass

    def move_over(self, target: Folder) -> None:
        """A bucket cannot rename, so this copies, while the target says it is unfinished."""
        assert isinstance(target, RemoteFolder)
        root = json.loads(self.read(METADATA))
        root["attributes"] = {ATTRIBUTE: {"store": root["attributes"][ATTRIBUTE]["store"]}}
        root["attributes"]["being_replaced"] = True
        target.write(METADATA, json.dumps(root).encode())
        target._delete([name for name in target._files() if name != METADATA])
        self.copy_to(target)
        self.remove_file(METADATA)
        self.remove()

    def _files(self) -> list[str]:
        with self._bucket() as bucket:
            return list(filter(None, map(self._relative, bucket.find(self.path))))

    def _relative(self, key: str) -> str:
        return key[len(self.path) - len("s3://") + 1 :]

    def _delete(self, names: list[str]) -> None:
        # Not `rm` or `copy`, here and below: they would take [ or * in a name for a pattern.
        self._for_all("_rm_file", [(f"{self.path}/{name}",) for name in names])

    def _for_all(self, method: str, calls: list[tuple[str, ...]], at_once: int = 32) -> None:
        import asyncio

        from fsspec.asyn import sync

        async def together(call: Any, some: list[tuple[str, ...]]) -> None:
            await asyncio.gather(*(call(*arguments) for arguments in some))

        with self._bucket() as bucket:
            for first in range(0, len(calls), at_once):
                sync(bucket.loop, together, getattr(bucket, method), calls[first : first + at_once])

    @contextmanager
    def _bucket(self) -> Iterator[Any]:
        """Yield the file system, and let its failures be the OSError that callers expect."""
        try:
            from s3fs import S3FileSystem  # pyright: ignore[reportMissingImports]
        except ImportError:
            raise InputError(
                f"{self} needs s3fs. In feederflow's folder, run: pip install '.[s3]'"
            ) from None
        try:
            # Other processes write here too, so no listing may be remembered.
            # With concurrency, each read would first ask for the object's size.
            yield S3FileSystem(use_listings_cache=False, max_concurrency=1)
        except OSError:
            raise
        except Exception as error:
            raise OSError(f"{self}: {error}") from error
