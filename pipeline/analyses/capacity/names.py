"""The ids of the places, branches and customers that capacities name."""

from functools import cache, cached_property

import numpy as np

from ...model.kinds import KINDS, branch_slices
from ...model.prepared import Prepared
from .criteria import AT_BRANCHES
from .places import CODES, ITSELF, Capacities


class Names:
    """The ids of a grid's rows, as arrays of strings."""

    def __init__(self, prepared: Prepared) -> None:
        self._grid = prepared.grid
        # A store reads a column again at each use.
        self._ids = cache(lambda table: prepared.grid[table].ids)

    @cached_property
    def customers(self) -> np.ndarray:
        return self._grid["loads"].strings("load_id")

    def of_rows(self, table: str, rows: np.ndarray) -> np.ndarray:
        rows, place = np.unique(rows, return_inverse=True)
        return np.array(self._ids(table).take(rows).to_pylist(), object)[place]

    def of_branches(self, branch: np.ndarray) -> np.ndarray:
        ids, where = np.full(len(branch), "", object), branch_slices(self._grid)
        for kind in KINDS:
            first, stop = where[kind.name].start, where[kind.name].stop
            if (own := (branch >= first) & (branch < stop)).any():
                ids[own] = self.of_rows(kind.table, branch[own] - first)
        return ids

    def of_limits(self, found: Capacities, own_ids: np.ndarray) -> np.ndarray:
        """Return where each limit lies. `own_ids` stand for the additions themselves."""
        ids = np.where(found.limit == CODES["voltage_step"], own_ids, "").astype(object)
        at_branch = np.isin(found.limit, [CODES[name] for name in AT_BRANCHES])
        at_customer = ~at_branch & (found.row != ITSELF)
        ids[at_branch] = self.of_branches(found.row[at_branch])
        ids[at_customer] = self.customers[found.row[at_customer]]
        return ids
