"""The profiles as the results store holds them, where workers read a few steps at a time.

The group `profiles` has `time`, `name`, and the multipliers as `values_0`, `values_1`, ...: each
has some of the names, so that a part need not read the profiles of the whole country.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...data_schemas.results.declaration import time_unit
from ...data_schemas.stores.files import Folder
from ...data_schemas.stores.groups import Group, GroupWriter, Variable, describe, write_chunk

if TYPE_CHECKING:
    from .profiles import Profiles

PROFILES = "profiles"
NAMES_PER_ARRAY = 128
STEPS_PER_CHUNK = 1024


def store_profiles(results: Folder, profiles: "Profiles") -> None:
    time_s, values = profiles.time_s.astype(np.float64), profiles.values
    writer, names = GroupWriter(results / PROFILES), sorted(values)
    writer.write("time", Variable(("time",), time_s, time_unit(profiles.is_absolute)))
    writer.write("name", Variable(("profile",), names))
    for number, first in enumerate(range(0, len(names), NAMES_PER_ARRAY)):
        table = np.column_stack([values[name] for name in names[first : first + NAMES_PER_ARRAY]])
        head = Variable(("time", f"profile_{number}"), table[:STEPS_PER_CHUNK])
        entry = describe(head, len(table))
        writer.declare(f"values_{number}", entry)
        for index, step in enumerate(range(0, len(table), STEPS_PER_CHUNK)):
            rows = table[step : step + STEPS_PER_CHUNK]
            write_chunk(writer.folder / f"values_{number}", entry, index, rows)
    writer.finish({})


def stored_times_s(results: Folder) -> np.ndarray:
    return Group.open(results / PROFILES, "the profiles")["time"]


def changed_profiles(results: Folder, profiles: "Profiles") -> str:
    """Say how some profiles differ from those that a run stored, or return "" if they do not."""
    time = Group.open(results / PROFILES, "the profiles")
    is_same_clock = time.entries["time"]["unit"] == time_unit(profiles.is_absolute)
    if not (is_same_clock and np.array_equal(time["time"], profiles.time_s)):
        return "the times have changed"
    names = sorted(profiles.values.keys() & set(time["name"].tolist()))
    stored = Multipliers(results, names).between(0, len(profiles.time_s))
    for name, values in zip(names, stored.T, strict=False):
        if not np.array_equal(values, profiles.values[name]):
            return f"the profile {name!r} has changed"
    return ""


class Multipliers:
    """Reads some profiles in order of time. One more column, the last, is all ones."""

    def __init__(self, results: Folder, names: Sequence[str]) -> None:
        self._group = Group.open(results / PROFILES, "the profiles")
        place = {name: number for number, name in enumerate(self._group["name"].tolist())}
        numbers = np.array([place[name] for name in names], np.int64)
        self._array, self._column = np.divmod(numbers, NAMES_PER_ARRAY)
        self._index, self._rows = -1, np.zeros(0)

    def between(self, first: int, stop: int) -> np.ndarray:
        """Return (step, profile)."""
        pieces = []
        for index in range(first // STEPS_PER_CHUNK, (stop - 1) // STEPS_PER_CHUNK + 1):
            top = index * STEPS_PER_CHUNK
            pieces.append(self._chunk(index)[max(first - top, 0) : stop - top])
        return np.concatenate(pieces)

    def _chunk(self, index: int) -> np.ndarray:
        if index != self._index:
            self._index, self._rows = index, np.ones((STEPS_PER_CHUNK, len(self._array) + 1))
            for array in set(self._array.tolist()):
                mine = np.flatnonzero(self._array == array)
                values = self._group.chunk(f"values_{array}", index)
                self._rows[: len(values), mine] = values[:, self._column[mine]]
        return self._rows
