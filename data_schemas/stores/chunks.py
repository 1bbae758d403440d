"""Zarr v3 chunks: how values become bytes, and back. Each chunk ends in a CRC-32C."""

from dataclasses import dataclass
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import blosc, zstd  # pyright: ignore[reportAttributeAccessIssue]
from numcodecs.vlen import VLenUTF8

blosc.use_threads = False  # type: ignore[attr-defined]

TEXT = "string"
RAW, PACKED, RUNS = "raw", "packed", "runs"
ZSTD_LEVEL = 1
BLOSC_LEVEL = 5
# The CRC-32C of any bytes that end in their own.
_CRC_RESIDUE = 0x48674BC7


@dataclass(frozen=True)
class PrefixedText:
    """Texts in the vlen-utf8 form: their number, and then each after its length."""

    rows: int
    content: np.ndarray

    def __len__(self) -> int:
        return self.rows


def codecs(dtype: str, packing: str) -> list[dict[str, Any]]:
    """Return the `codecs` entry of an array's metadata."""
    chain: list[dict[str, Any]] = [{"name": "bytes", "configuration": {"endian": "little"}}]
    if dtype == TEXT:
        chain = [
            {"name": "vlen-utf8", "configuration": {}},
            {"name": "zstd", "configuration": {"level": ZSTD_LEVEL, "checksum": False}},
        ]
    elif packing != RAW:
        name, shuffled, block_size = _blosc(dtype, packing)
        shuffle = "shuffle" if shuffled else "noshuffle"
        settings = {
            "cname": name,
            "clevel": BLOSC_LEVEL,
            "shuffle": shuffle,
            "blocksize": block_size,
        }
        settings["typesize"] = np.dtype(dtype).itemsize
        chain.append({"name": "blosc", "configuration": settings})
    return [*chain, {"name": "crc32c"}]


def encode(values: Any, dtype: str, packing: str) -> tuple[bytes | memoryview, bytes]:
    """Return a chunk's body and its checksum."""
    body: Any
    if dtype == TEXT:
        is_ready = isinstance(values, PrefixedText)
        content = values.content if is_ready else VLenUTF8().encode(np.array(values, dtype=object))
        body = zstd.compress(content, ZSTD_LEVEL)
    else:
        body = np.ascontiguousarray(values)
        if packing != RAW:
            name, shuffled, block_size = _blosc(dtype, packing)
            body = blosc.compress(body, name.encode(), BLOSC_LEVEL, int(shuffled), block_size)
    # As bytes, since that is all that the library takes where it lacks its compiled part.
    content = np.frombuffer(body, np.uint8)
    checksum = google_crc32c.value(content).to_bytes(4, "little")
    return body if isinstance(body, bytes) else content.data, checksum


def decode(chunk: np.ndarray, dtype: str, packing: str, shape: tuple[int, ...]) -> np.ndarray:
    """Return a chunk's values, text as Python strings. Raise ValueError if it is damaged."""
    if google_crc32c.value(chunk) != _CRC_RESIDUE:
        raise ValueError("its checksum is wrong")
    if dtype == TEXT:
        return np.asarray(VLenUTF8().decode(zstd.decompress(chunk[:-4]))).reshape(shape)
    if packing == RAW:
        return chunk[:-4].view(dtype).reshape(shape)
    values = np.empty(shape, dtype)
    if int.from_bytes(chunk[4:8], "little") != values.nbytes:
        raise ValueError("it has the size of another chunk")
    blosc.decompress(chunk[:-4], values)
    return values


def _blosc(dtype: str, packing: str) -> tuple[str, bool, int]:
    """Return the compressor, whether it shuffles, and Blosc's block size, or 0 for any."""
    if packing == RUNS:
        return "blosclz", False, 2**14
    # Indices share their high bytes. Real numbers repeat whole, and shuffling would hide that.
    return "lz4", dtype != "float64", 0
