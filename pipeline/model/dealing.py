"""Deal the rows of a column out to parts, without a cache miss for each row."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ...kernels.arrays import Index
from ...partitioning.arrays import group_rows

BLOCK_ROWS = 2**17


class Dealer:
    """Rows that lie all over a table are first sorted by part, one cache-sized block at a time."""

    def __init__(self, rows: Sequence[Index], length: int) -> None:
        self._rows, self._wanted = rows, []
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
            pieces.append(np.split(own[order] % BLOCK_ROWS, starts[1:-1]))
            sizes.append(np.diff(starts))
        self._wanted = [np.concatenate(of_block) for of_block in zip(*pieces, strict=True)]
        self._bounds = np.cumsum([np.zeros(count, int), *sizes], axis=0).tolist()

    def deal(self, values: Any) -> Callable[[int], Any]:
        """Return a function that gives a part's rows of a NumPy or an Arrow column."""
        if not self._wanted:
            whole = _contiguous(values)
            return lambda part: whole.take(self._rows[part])
        blocks = [
            _contiguous(values[number * BLOCK_ROWS : (number + 1) * BLOCK_ROWS]).take(wanted)
            for number, wanted in enumerate(self._wanted)
        ]
        join = np.concatenate if isinstance(values, np.ndarray) else pa.concat_arrays

        def of_part(part: int) -> Any:
            bounds = zip(blocks, self._bounds[part], self._bounds[part + 1], strict=True)
            return join([block[start:stop] for block, start, stop in bounds]).take(self._back[part])

        return of_part


def _contiguous(values: Any) -> Any:
    """Arrow would join the chunks anew for every `take`."""
    if not isinstance(values, pa.ChunkedArray):
        return values
    if values.nbytes >= 2**31 - 1:
        values = values.cast(pa.large_string())
    return values.combine_chunks()
