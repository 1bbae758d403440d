"""Small steps between Arrow and NumPy."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute
from numpy.typing import NDArray

# Arrow makes its compute functions at run time, where a type checker cannot see them.
pc: Any = pyarrow.compute


def is_text(values: Any) -> bool:
    return values.type in (pa.string(), pa.large_string())


def to_mask(flags: Any) -> NDArray[np.bool_]:
    """Return Arrow booleans as a NumPy mask, in which a null is False."""
    return np.asarray(flags.fill_null(False).to_numpy(zero_copy_only=False), np.bool_)


def matches(text: Any, pattern: str) -> NDArray[np.bool_]:
    return to_mask(pc.match_substring_regex(text, pattern))


def chunks(values: Any) -> list[Any]:
    return values.chunks if isinstance(values, pa.ChunkedArray) else [values]


def pick(values: Any, rows: NDArray[np.integer]) -> list[Any]:
    """Return a few cells. Arrow's own `take` would first join all chunks."""
    return [values[int(row)].as_py() for row in rows]


def text_buffers(text: Any) -> tuple[NDArray[np.integer], NDArray[np.uint8]]:
    """Return the offsets and the bytes of Arrow text, without a copy."""
    _, offsets, data = text.buffers()
    width = np.int64 if text.type == pa.large_string() else np.int32
    starts = np.frombuffer(offsets, width, text.offset + len(text) + 1)[text.offset :]
    return starts, np.frombuffer(data or b"", np.uint8)
