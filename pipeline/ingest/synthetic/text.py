"""Text columns, made without a Python string for each row."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def numbered(prefix: str, count: int) -> Any:
    """Return the prefix followed by 1, 2 and so on, as Arrow strings."""
    import pyarrow as pa

    from ....data_schemas.arrow import pc

    numbers = pa.array(np.arange(1, count + 1, dtype=np.int32)).cast(pa.string())
    return pc.binary_join_element_wise(prefix, numbers, "")


def words(choices: Sequence[str], chosen: ArrayLike) -> Any:
    """Return the chosen words, as Arrow strings."""
    import pyarrow as pa

    return pa.array(choices, pa.string()).take(np.asarray(chosen))
