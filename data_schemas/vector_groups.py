"""The phase shift that a transformer's vector group stands for."""

import re

import numpy as np
from numpy.typing import NDArray

from .conductors import distinct
from .grid import GridTable


def clock_shift_deg(transformers: GridTable) -> NDArray[np.float64]:
    """Return 30° for each hour of the vector group, which ends in its clock number."""
    if "vector_group" not in transformers:
        return np.zeros(len(transformers))
    groups, row = distinct(transformers.strings("vector_group"))
    hours = [int(found[0]) if (found := re.search(r"\d+$", group)) else 0 for group in groups]
    return 30.0 * np.array(hours)[row]
