"""A hash table over Arrow text, for tens of millions of ids.

A slot holds 32 bits of an id's hash and its row plus one; 0 is free. Nearly all the time goes to
waiting for memory, so ids are handled in blocks, and what a block needs is prefetched. A match is
always confirmed on the bytes.
"""

# pyright: reportArgumentType=false
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .compiling import compiled, inlined, prefetch

Offsets = NDArray[np.integer]
Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]

_BLOCK = 64
_HALF = np.uint64(32)
_LOW = np.uint64(0xFFFFFFFF)


@compiled
def hash_text(offsets: Offsets, data: Bytes, hashes: Words) -> None:
    """Fill `hashes` with FNV-1a, stirred once more so that its high bits are even."""
    for row in range(len(hashes)):
        value = np.uint64(0xCBF29CE484222325)
        for place in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            value = (value ^ np.uint64(data[place])) * np.uint64(0x100000001B3)
        value = (value ^ (value >> _HALF)) * np.uint64(0x9E3779B97F4A7C15)
        hashes[row] = value ^ (value >> _HALF)


@inlined
def _home(value: Any, slots: Words) -> Any:
    return np.int64(((value >> _HALF) * np.uint64(len(slots))) >> _HALF)


@inlined
def _candidate(slots: Words, slot: int, value: Any) -> int:
    """Return the first slot from this one on that is free or has these bits of the hash."""
    while True:
        if slot == len(slots):
            slot = 0
        if slots[slot] == 0 or slots[slot] >> _HALF == value & _LOW:
            return slot
        slot += 1


@compiled
def probe(
    slots: Words,
    key_offsets: Offsets,
    key_data: Bytes,
    offsets: Offsets,
    data: Bytes,
    hashes: Words,
    insert_from: int,
    rows: NDArray[np.int32],
) -> None:
    """Fill `rows` with the first row of each text among the keys, or -1.

    With `insert_from` of 0 or more the texts are the keys from that row on, and new ones go in.
    """
    for start in range(0, len(hashes), _BLOCK):
        stop = min(start + _BLOCK, len(hashes))
        for i in range(start, stop):
            prefetch(slots, _home(hashes[i], slots))
        if insert_from < 0:
            for i in range(start, stop):
                slot = _candidate(slots, _home(hashes[i], slots), hashes[i])
                rows[i] = max(np.int64(slots[slot] & _LOW) - 1, 0)
                prefetch(key_offsets, np.int64(rows[i]))
            for i in range(start, stop):
                prefetch(key_data, np.int64(key_offsets[rows[i]]))
        for i in range(start, stop):
            rows[i] = -1
            size = offsets[i + 1] - offsets[i]
            slot = _home(hashes[i], slots)
            while size > 0:
                slot = _candidate(slots, slot, hashes[i])
                if slots[slot] == 0:
                    if insert_from >= 0:
                        slots[slot] = hashes[i] << _HALF | np.uint64(insert_from + i + 1)
                        rows[i] = insert_from + i
                    break
                row = np.int64(slots[slot] & _LOW) - 1
                if key_offsets[row + 1] - key_offsets[row] == size:
                    here, there = np.uint64(offsets[i]), np.uint64(key_offsets[row])
                    different = 0
                    for place in range(np.uint64(size)):
                        different |= data[here + place] ^ key_data[there + place]
                    if different == 0:
                        rows[i] = row
                        break
                slot += 1
