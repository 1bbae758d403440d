"""Finding repeated ids, and the rows that references name."""

from collections.abc import Callable, Iterable
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..arrow import pc, text_buffers, to_mask

# Below this, Arrow's own hash table has finished before compiled loops have loaded.
LARGE = 300_000
_PIECE = 2**20
_SLOTS_FOR_EACH_ID = 1.5


class Hashing(Protocol):
    """Compiled loops for a hash table over text, which the caller brings: `kernels.hashing`.

    Without them Arrow's hash table gives the same answers, but far more slowly for a country.
    """

    @property
    def hash_text(self) -> Callable[..., None]: ...

    @property
    def probe(self) -> Callable[..., None]: ...


class IdIndex:
    """The rows of a table by id. `first_rows` has the first row with each row's id, or -1."""

    def __init__(self, ids: Iterable[Any], hashing: Hashing | None = None) -> None:
        self.ids = _joined(ids)
        self._hashing = hashing if len(self.ids) >= LARGE else None
        if self._hashing is None:
            self.first_rows = self.find(self.ids)
            return
        self._slots = np.zeros(int(_SLOTS_FOR_EACH_ID * len(self.ids)) + 1, np.uint64)
        starts = range(0, len(self.ids), _PIECE)
        self.first_rows = np.concatenate(
            [self._probe(self.ids.slice(start, _PIECE), start) for start in starts]
        )

    def find(self, text: Any) -> NDArray[np.int32]:
        """Return the first row with each of these ids, or -1."""
        if self._hashing is not None:
            return self._probe(text, -1)
        rows = pc.index_in(text.cast(self.ids.type), self.ids, skip_nulls=True)
        return np.array(rows.fill_null(-1))

    def _probe(self, text: Any, insert_from: int) -> NDArray[np.int32]:
        assert self._hashing
        rows = np.empty(len(text), np.int32)
        if len(text):
            keys, wanted = _buffers(self.ids), _buffers(text)
            hashes = _hashes(text, self._hashing)
            self._hashing.probe(self._slots, *keys, *wanted, hashes, insert_from, rows)
        if text.null_count:
            rows[to_mask(text.is_null())] = -1
        return rows


def surely_unique(ids: Callable[[], Iterable[Any]], length: int, hashing: Hashing | None) -> bool:
    """Whether a long column has no blanks or repeats, found in a third of an index's memory."""
    if hashing is None or length < LARGE:
        return False
    hashes = np.empty(length, np.uint64)
    start = 0
    for piece in ids():
        if piece.null_count:
            return False
        hashes[start : start + len(piece)] = _hashes(piece, hashing)
        start += len(piece)
    hashes.sort()
    return not np.any(hashes[1:] == hashes[:-1])


def _joined(pieces: Iterable[Any]) -> Any:
    """Return the pieces as one array. Each is let go once copied, to keep the peak low."""
    waiting = [piece for piece in pieces if len(piece)]
    offsets = np.zeros(sum(map(len, waiting)) + 1, np.int64)
    spans = (text_buffers(piece)[0] for piece in waiting)
    data = np.empty(sum(int(span[-1] - span[0]) for span in spans), np.uint8)
    known = np.empty(len(offsets) - 1, np.bool_)
    row = 0
    waiting.reverse()
    while waiting:
        piece = waiting.pop()
        starts, text = text_buffers(piece)
        stop = row + len(piece)
        offsets[row : stop + 1] = (starts - starts[0]).astype(np.int64) + offsets[row]
        data[offsets[row] : offsets[stop]] = text[starts[0] : starts[-1]]
        known[row:stop] = to_mask(piece.is_valid())
        row = stop
    buffers = (np.packbits(known, bitorder="little"), offsets, data)
    return pa.Array.from_buffers(pa.large_string(), row, [pa.py_buffer(b) for b in buffers])


def _buffers(text: Any) -> tuple[NDArray[np.integer], NDArray[np.uint8]]:
    """Return buffers of one type only, so that the loops are compiled once."""
    offsets, data = text_buffers(text)
    return offsets.astype(np.int64, copy=False), data


def _hashes(text: Any, hashing: Hashing) -> NDArray[np.uint64]:
    hashes = np.empty(len(text), np.uint64)
    if len(text):
        hashing.hash_text(*_buffers(text), hashes)
    return hashes
