"""Which profile multiplies the powers of each load and generator, and each branch's rating."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from ...data_schemas.grid import Grid
from ..model.kinds import KINDS

POWER_TABLES = ("loads", "generators")
#: The key under [series] that gives the profile of each table's rows that name none.
DEFAULT_KEYS = {
    "loads": "default_load_profile",
    "generators": "default_generator_profile",
    "lines": "default_line_rating_profile",
    "transformers": "default_transformer_rating_profile",
    "three_winding_transformers": "default_transformer_rating_profile",
}


class Uses(NamedTuple):
    """Indices into `names` for the loads and then the generators. One past the last is constant.

    `rating` is for the branches, with −1 for a constant rating, or None if all are.
    """

    names: list[str]
    active: np.ndarray
    reactive: np.ndarray
    rating: np.ndarray | None = None

    @property
    def column_count(self) -> int:
        """How many multipliers a step has: the profiles, the constant, and any schedules."""
        return max(len(self.names), int(self.active.max(initial=0))) + 1

    @property
    def rating_names(self) -> list[str]:
        return [] if self.rating is None else [self.names[k] for k in set(self.rating) - {-1}]


def find_uses(grid: Grid, defaults: Mapping[str, str], more: Collection[str] = ()) -> Uses:
    """`defaults` gives, by table, the profile of a row that names none. `more` are named too."""
    active, reactive = [], []
    for table in POWER_TABLES:
        own, for_q = grid[table].strings("profile"), grid[table].strings("q_profile")
        own = np.where(own == "", defaults.get(table, ""), own)
        active += own.tolist()
        reactive += np.where(for_q == "", own, for_q).tolist()
    rating = _rating_profiles(grid, defaults)
    names = sorted({*active, *reactive, *rating, *more} - {""})
    number = {name: index for index, name in enumerate([*names, ""])}

    def numbers(own: list[str]) -> np.ndarray:
        return np.fromiter(map(number.__getitem__, own), np.int32)

    uses = Uses(names, numbers(active), numbers(reactive))
    number[""] = -1
    return uses._replace(rating=numbers(rating)) if any(rating) else uses


def _rating_profiles(grid: Grid, defaults: Mapping[str, str]) -> list[str]:
    """Return each branch's, or nothing if the grid and the study name none."""
    if not any(kind.table in defaults or "rating_profile" in grid[kind.table] for kind in KINDS):
        return []
    names = []
    for kind in KINDS:
        own = grid[kind.table].strings("rating_profile")
        names += np.where(own == "", defaults.get(kind.table, ""), own).tolist()
    return names
