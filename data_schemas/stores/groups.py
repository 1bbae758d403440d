"""Zarr v3 groups of arrays, read and written directly.

zarr-python and xarray open what is written here. They are not used to write it, for two reasons:
they spend milliseconds on each of a country's 15,000 arrays, and they read a missing chunk as the
fill value, where we must stop. A group's metadata lists its arrays and is written last, so that it
also marks the group as complete.
"""

import hashlib
import json
import math
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np

from ..errors import StoreError, UnreadableError
from ..variable import Variable
from .files import Folder, means_absent

METADATA = "zarr.json"
ATTRIBUTE = "feederflow"
# In a copy of a group, an empty array whose folder has the chunks of the arrays that were left out.
SHELF = "other_arrays"
# A smaller chunk fits in one block of a disk as it is.
LEAST_PACKED_BYTES = 4000
# From this mean length on, runs of one value unpack twice as fast with a codec of their own.
LEAST_RUN = 32


_EMPTY_SHELF = Variable((SHELF,), np.zeros(0, np.int8))


@dataclass
class GroupWriter:
    """Writes arrays one at a time. `entries` from writers of the same folder can be combined.

    `zarr_names` are other names for some dimensions, which only other programs see. `put`
    takes the chunks' files in place of their folders.
    """

    folder: Folder
    entries: dict[str, dict[str, Any]] = field(default_factory=dict)
    zarr_names: Mapping[str, str] = field(default_factory=dict)
    put: Callable[..., None] | None = None

    def write(self, name: str, variable: Variable, fingerprint: bool = False) -> None:
        entry = describe(variable)
        values = variable.values
        # An array of one value is its fill value, and needs no chunk.
        if 0 in entry["shape"] or (entry["dtype"] != "string" and _is_constant(values)):
            entry["constant"] = _json_value(values.flat[0]) if np.size(values) else 0
        self.declare(name, entry)
        if "constant" not in entry:
            digest = write_chunk(self.folder / name, entry, 0, values, fingerprint, self.put)
            if fingerprint:
                entry["digest"] = digest

    def declare(self, name: str, entry: dict[str, Any]) -> None:
        """Add an array whose chunks come from `write_chunk`."""
        folder = self.folder / name
        folder.make()
        folder.write_unlisted(METADATA, _array_metadata(entry, self.zarr_names))
        self.entries[name] = entry

    def finish(self, attributes: Mapping[str, Any]) -> None:
        write_group(self.folder, {**attributes, "arrays": self.entries})


def describe(variable: Variable, rows: int | None = None) -> dict[str, Any]:
    """Return a variable's entry. With `rows`, the variable is one chunk of an array that long."""
    values = variable.values
    numeric = isinstance(values, np.ndarray) and values.dtype.kind in "biuf"
    shape = list(values.shape) if isinstance(values, np.ndarray) else [len(values)]
    return {
        "dtype": _type_name(values.dtype) if numeric else "string",
        "shape": shape if rows is None else [rows, *shape[1:]],
        "chunk_rows": shape[0],
        "packing": _packing(values, numeric) if variable.packed else "raw",
        "dimensions": list(variable.dimensions),
        "unit": variable.unit,
        "labels": list(variable.labels),
    }


def write_chunk(
    folder: Folder,
    entry: Mapping[str, Any],
    index: int,
    values: Any,
    fingerprint: bool = False,
    put: Callable[..., None] | None = None,
) -> str:
    """Write chunk `index` along the first dimension. The last chunk may be short."""
    if (missing := entry["chunk_rows"] - len(values)) > 0:
        values = np.concatenate([values, np.zeros((missing, *values.shape[1:]), values.dtype)])
    body, checksum = _chunks().encode(values, entry["dtype"], entry["packing"])
    put = put or type(folder).write_unlisted
    put(folder, _chunk_name(len(entry["shape"]) - 1, index), body, checksum)
    return hashlib.sha256(body).hexdigest()[:32] if fingerprint else ""


def write_group(folder: Folder, attributes: Mapping[str, Any] | None = None) -> None:
    ours = ""
    if attributes is not None:
        text = json.dumps(attributes, allow_nan=False)
        ours = f'"crc32": {zlib.crc32(text.encode())}, "{ATTRIBUTE}": {text}'
    folder.make()
    metadata = f'{{"zarr_format": 3, "node_type": "group", "attributes": {{{ours}}}}}'
    folder.write(METADATA, metadata.encode())


@dataclass(frozen=True)
class Group:
    """A complete group. `owner` says whose data it holds, for messages: "substation S12".

    A group that `is_copy` has most of its chunks on the shelf.
    """

    folder: Folder
    attributes: dict[str, Any]
    owner: str
    is_copy: bool = False
    files_read: set[str] = field(default_factory=set, compare=False)

    @staticmethod
    def open(folder: Folder, owner: str, is_copy: bool = False, shared: bool = False) -> "Group":
        """Groups opened as `shared` parse the same text only once. Nobody may change the result."""
        try:
            attributes = (_shared if shared else _attributes)(folder.read(METADATA))
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise _damaged(folder / METADATA, owner, error) from error
        return Group(folder, attributes, owner, is_copy)

    @property
    def entries(self) -> dict[str, dict[str, Any]]:
        return self.attributes["arrays"]

    def __contains__(self, name: str) -> bool:
        return name in self.entries

    def __getitem__(self, name: str) -> np.ndarray:
        """Return a whole array; text as Python strings."""
        entry = self.attributes["arrays"][name]
        if "constant" in entry:
            values = np.empty(
                entry["shape"], object if entry["dtype"] == "string" else entry["dtype"]
            )
            values.fill("" if entry["dtype"] == "string" else float(entry["constant"]))
            return values
        if entry["shape"][0] <= entry["chunk_rows"]:
            return self.chunk(name, 0)
        return np.concatenate([self.chunk(name, index) for index in self.chunks(name)])

    def chunks(self, name: str) -> range:
        return _chunk_indices(self.entries[name])

    def chunk(self, name: str, index: int) -> np.ndarray:
        entry = self.attributes["arrays"][name]
        rows, (length, *others) = entry["chunk_rows"], entry["shape"]
        file = _chunk_file(name, entry["dtype"], len(others), index, self.is_copy)
        self.files_read.add(file)
        try:
            data = self.folder.read_array(file)
            values = _chunks().decode(data, entry["dtype"], entry["packing"], (rows, *others))
        except (OSError, ValueError) as error:
            raise _damaged(self.folder / file, self.owner, error) from error
        return values if length == rows else values[: length - index * rows]

    def verify(self) -> None:
        """Raise StoreError unless all chunks are there and pass their checksums."""
        for name in self.entries:
            for index in self.chunks(name):
                self.chunk(name, index)

    def mend_metadata(self, zarr_names: Mapping[str, str] | None = None) -> None:
        """Restore the arrays' metadata from the entries, where it is damaged.

        Only other programs read those files, and they have no checksum.
        """
        entries = self.entries
        if self.is_copy:
            ids = {name: entry for name, entry in entries.items() if _is_id(name, entry["dtype"])}
            entries = ids | {SHELF: describe(_EMPTY_SHELF)}
        for name, entry in entries.items():
            folder, right = self.folder / name, _array_metadata(entry, zarr_names or {})
            with suppress(OSError, ValueError):
                found = folder.read(METADATA)
                if found == right or json.loads(found) == json.loads(right):
                    continue
            folder.make()
            folder.write(METADATA, right)

    def text(self, name: str) -> Any:
        """Return text as an Arrow array, in which the empty string is a blank."""
        import pyarrow as pa

        values = self[name]
        return pa.array(values, pa.string(), mask=values == "")

    @cached_property
    def files_to_copy(self) -> Mapping[str, str]:
        """The name in a copy, for each file that goes into one."""
        arrays = [
            (name, entry["dtype"], len(entry["shape"]) - 1, _chunk_indices(entry))
            for name, entry in self.entries.items()
        ]
        return _files_to_copy(tuple(arrays), self.is_copy)

    def copy_to(self, target: Folder) -> None:
        """Make a copy in which only ids are Zarr arrays, since folders cost more than links."""
        files = self.files_to_copy
        target.make()
        GroupWriter(target).write(SHELF, _EMPTY_SHELF)
        try:
            self.folder.copy_files_to(target, files)
        except FileNotFoundError as error:
            for file in files:
                if not (self.folder / file).exists():
                    raise _damaged(self.folder / file, self.owner, error) from error
            raise


def _attributes(text: bytes) -> dict[str, Any]:
    stored = json.loads(text)["attributes"]
    # The attributes end the file, unless another program has laid it out anew.
    as_written = text.partition(f'"{ATTRIBUTE}": '.encode())[2][:-2]
    if stored["crc32"] != zlib.crc32(as_written) and stored["crc32"] != _crc(stored[ATTRIBUTE]):
        raise ValueError("its checksum is wrong")
    return stored[ATTRIBUTE]


_shared = lru_cache(1000)(_attributes)


@lru_cache(100)
def _files_to_copy(
    arrays: tuple[tuple[str, str, int, range], ...], is_copy: bool
) -> dict[str, str]:
    """A grid's parts have nearly the same files. The group's metadata comes last."""
    files = {}
    for name, dtype, further, indices in arrays:
        for index in indices:
            here, there = (_chunk_file(name, dtype, further, index, c) for c in (is_copy, True))
            files[here] = there
        if _is_id(name, dtype):
            files[f"{name}/{METADATA}"] = f"{name}/{METADATA}"
    return files | {METADATA: METADATA}


def _is_id(name: str, dtype: str) -> bool:
    return dtype == "string" and name.endswith("_id")


def _chunk_indices(entry: Mapping[str, Any]) -> range:
    return range(0 if "constant" in entry else -(-entry["shape"][0] // entry["chunk_rows"]))


@lru_cache(1000)
def _chunk_file(name: str, dtype: str, further_dimensions: int, index: int, is_copy: bool) -> str:
    chunk = _chunk_name(further_dimensions, index)
    return f"{SHELF}/{name}.{chunk}" if is_copy and not _is_id(name, dtype) else f"{name}/{chunk}"


def _damaged(file: Folder, owner: str, error: Exception) -> StoreError:
    if isinstance(error, OSError) and not means_absent(error):
        return UnreadableError(
            f"The data of {owner} cannot be read: {file} ({error.strerror or error}). "
            "Check the disk, the connection and the permissions, and try again."
        )
    cause = "it is missing" if isinstance(error, FileNotFoundError) else error
    return StoreError(
        f"The data of {owner} is damaged: {file} cannot be read ({cause}). "
        "Restore the store from a copy, or make it again."
    )


@cache
def _chunks() -> Any:
    """Import the codecs late, since a summary reads no chunk."""
    from . import chunks

    return chunks


@cache
def _type_name(dtype: np.dtype) -> str:
    """NumPy works this out anew each time, which takes as long as writing a small file."""
    return dtype.name


def _crc(attributes: Mapping[str, Any]) -> int:
    return zlib.crc32(json.dumps(attributes).encode())


def _chunk_name(further_dimensions: int, index: int) -> str:
    return f"c.{index}" + ".0" * further_dimensions


def _is_constant(values: np.ndarray) -> bool:
    first, last = values.item(0), values.item(-1)
    if math.isnan(first):
        return math.isnan(last) and bool(np.isnan(values).all())
    return last == first and not np.count_nonzero(values != first)


def _packing(values: Any, is_numeric: bool) -> str:
    if not is_numeric:
        return "packed"
    if values.nbytes < LEAST_PACKED_BYTES:
        return "raw"
    if values.itemsize == 1 or values.ndim > 1:
        return "packed"
    bits = values.view(f"i{values.itemsize}")  # So that NaN equals NaN.
    return "runs" if LEAST_RUN * np.count_nonzero(bits[1:] != bits[:-1]) < len(bits) else "packed"


def _json_value(value: np.generic) -> Any:
    special = {"nan": "NaN", "inf": "Infinity", "-inf": "-Infinity"}
    return special.get(str(value), value.item())


def _array_metadata(entry: Mapping[str, Any], zarr_names: Mapping[str, str]) -> bytes:
    """A country's arrays differ in little but their sizes, so the rest is made once."""
    fill = json.dumps(entry["constant"]) if "constant" in entry and 0 not in entry["shape"] else ""
    kind = entry["dtype"], entry["packing"], entry["unit"], fill
    dimensions = tuple(map(zarr_names.get, entry["dimensions"], entry["dimensions"]))
    rest = _sizeless_metadata(*kind, dimensions, tuple(entry["labels"]))
    chunk_shape = [max(size, 1) for size in (entry["chunk_rows"], *entry["shape"][1:])]
    grid = f'{{"name": "regular", "configuration": {{"chunk_shape": {chunk_shape}}}}}'
    return f'{{"shape": {list(entry["shape"])}, "chunk_grid": {grid}, {rest[1:]}'.encode()


@lru_cache(1000)
def _sizeless_metadata(
    dtype: str, packing: str, unit: str, fill: str, dimensions: tuple, labels: tuple
) -> str:
    kind = "text" if dtype == "string" else np.dtype(dtype).kind
    blank = {"text": "", "f": "NaN", "i": -1, "u": 0, "b": False}[kind]
    attributes: dict[str, Any] = {"units": unit} if unit else {}
    if labels:
        attributes |= {"flag_values": list(range(len(labels))), "flag_meanings": " ".join(labels)}
    metadata = {
        "zarr_format": 3,
        "node_type": "array",
        "data_type": dtype,
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": json.loads(fill) if fill else blank,
        "codecs": _chunks().codecs(dtype, packing),
        "attributes": attributes,
        "dimension_names": dimensions,
    }
    return json.dumps(metadata)
