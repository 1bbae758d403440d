"""Scattering the rows of a column over the parts, without a cache miss for each row."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ...data_schemas.arrow import chunks, text_buffers
from ...data_schemas.stores.chunks import PrefixedText
from ...kernels.arrays import Index
from ...kernels.texts import take_texts
from ..model.graphs import gather, group_rows

BLOCK_ROWS = 2**17


class Scatter:
    """Splits any column of one table into the parts' `rows`.

    If those lie all over the table, each cache-sized block of it is first sorted by part. A part
    then joins its piece of every block, and `_back` restores the order that it asked for.
    """

    def __init__(self, rows: Sequence[Index], length: int) -> None:
        self._rows, self._wanted = rows, []
        # In a table that is sorted by part, the parts' spans add up to no more than its length.
        spans = sum(int(np.ptp(own[:1000])) for own in rows if len(own))
        if length <= 4 * BLOCK_ROWS or spans < 2 * length:
            return
        count = -(-length // BLOCK_ROWS)
        self._back, pieces, sizes = [], [], []
        for own in rows:
            order, starts = group_rows(own // BLOCK_ROWS, count)
            back = np.empty_like(order)
            back[order] = np.arange(len(order), dtype=np.int32)
            self._back.append(back)
            pieces.append(np.split(gather(own, order) % BLOCK_ROWS, starts[1:-1]))
            sizes.append(np.diff(starts))
        self._wanted = [np.concatenate(of_block) for of_block in zip(*pieces, strict=True)]
        self._bounds = np.cumsum([np.zeros(count, int), *sizes], axis=0).tolist()

    def split(self, values: Any) -> Callable[[int], Any]:
        """Return a function that gives a part's rows of a NumPy or Arrow column, to store."""
        if not self._wanted:
            whole = _contiguous(values)
            return lambda part: _take(whole, self._rows[part], to_store=True)
        blocks = [
            _take(_contiguous(values[number * BLOCK_ROWS : (number + 1) * BLOCK_ROWS]), wanted)
            for number, wanted in enumerate(self._wanted)
        ]
        join = np.concatenate if isinstance(values, np.ndarray) else pa.concat_arrays

        def of_part(part: int) -> Any:
            bounds = zip(blocks, self._bounds[part], self._bounds[part + 1], strict=True)
            joined = join([block[start:stop] for block, start, stop in bounds])
            return _take(joined, self._back[part], to_store=True)

        return of_part


def _take(values: Any, rows: Index, to_store: bool = False) -> Any:
    """Arrow's own `take`, and then the store's form, would cost five times as much for text."""
    if isinstance(values, np.ndarray):
        return gather(values, rows)
    offsets, data = take_texts(*text_buffers(values), rows, prefixed=to_store)
    if to_store:
        return PrefixedText(len(rows), data)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_string(), len(rows), buffers)


def _contiguous(values: Any) -> Any:
    """Return text in one buffer, with the empty string for a blank."""
    if isinstance(values, np.ndarray):
        return values
    if values.type != pa.string() or values.nbytes >= 2**31 - 1:
        values = values.cast(pa.large_string())
    values = values.fill_null("") if values.null_count else values
    pieces = chunks(values)
    return pieces[0] if len(pieces) == 1 else values.combine_chunks()
