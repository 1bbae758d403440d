"""Which profile multiplies the active and the reactive power of each load and generator."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...data_schemas.grid import Grid

TABLES = ("loads", "generators")


class Uses(NamedTuple):
    """Indices into `names` for the loads and then the generators. One past the last is constant.

    `rating` is for the branches, with −1 for a constant rating, or None if all are.
    """

    names: list[str]
    active: np.ndarray
    reactive: np.ndarray
    rating: np.ndarray | None = None


def find_uses(grid: Grid, defaults: Mapping[str, str]) -> Uses:
    """`defaults` gives, by table, the profile of an element that names none."""
    active, reactive = [], []
    for table in TABLES:
        own, for_q = grid[table].strings("profile"), grid[table].strings("q_profile")
        own = np.where(own == "", defaults.get(table, ""), own)
        active += own.tolist()
        reactive += np.where(for_q == "", own, for_q).tolist()
    names = sorted({*active, *reactive} - {""})
    number = {name: index for index, name in enumerate([*names, ""])}
    return Uses(
        names, *(np.fromiter(map(number.__getitem__, x), np.int32) for x in (active, reactive))
    )
