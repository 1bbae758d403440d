"""Following references between rows, where -1 refers to nothing."""

import numpy as np


def follow(values: np.ndarray, rows: np.ndarray, blank: int | bool) -> np.ndarray:
    """Return the values of the rows that are referred to, and `blank` for a reference of -1."""
    # NumPy reads the index -1 as the last entry, so the blank is put there.
    return np.append(values, np.array(blank, values.dtype))[rows]
