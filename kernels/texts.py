"""Taking rows of text that lies in one buffer, as Arrow holds it."""

import numpy as np

from .arrays import Index
from .compiling import unsigned


def take_texts(
    offsets: np.ndarray, data: np.ndarray, rows: Index, prefixed: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return these rows' offsets and bytes.

    If `prefixed`, the bytes begin with the number of rows, and each row with its length, as four
    bytes in little-endian order.
    """
    starts, new_offsets = np.empty(len(rows), np.int64), np.empty(len(rows) + 1, np.int64)
    head = 4 * prefixed
    _find(offsets, rows, head, starts, new_offsets)
    # Copying goes by whole words, and may run past the end.
    content = np.empty(new_offsets[-1] + 8, np.uint8)
    _copy(data, _words(data), starts, new_offsets, head, content, _words(content))
    content[:head].view("<u4")[:] = len(rows)
    return new_offsets, content[:-8]


def _words(data: np.ndarray) -> np.ndarray:
    """Return the eight bytes from each position on."""
    return np.ndarray(max(len(data) - 7, 0), np.uint64, data, strides=(1,))


@unsigned
def _find(
    offsets: np.ndarray, rows: Index, head: int, starts: np.ndarray, new_offsets: np.ndarray
) -> None:
    new_offsets[0] = end = head
    for place in range(len(rows)):
        starts[place] = offsets[rows[place]]
        end += head + offsets[rows[place] + 1] - offsets[rows[place]]
        new_offsets[place + 1] = end


@unsigned
def _copy(
    data: np.ndarray,
    words: np.ndarray,
    starts: np.ndarray,
    new_offsets: np.ndarray,
    head: int,
    out: np.ndarray,
    out_words: np.ndarray,
) -> None:
    for row in range(len(starts)):
        start, to, done = starts[row], new_offsets[row] + head, 0
        size = new_offsets[row + 1] - to
        if head:
            for byte in range(4):
                out[to - 4 + byte] = size >> (8 * byte)
        while done < size and start + done < len(words):
            out_words[to + done] = words[start + done]
            done += 8
        while done < size:
            out[to + done] = data[start + done]
            done += 1
