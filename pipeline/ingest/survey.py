"""How a whole grid hangs together, even one with errors: its islands, loops and substations."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from ...data_schemas.grid import Grid
from ...data_schemas.tables import TABLES
from ...kernels.arrays import Index, Mask, Real
from ..model.connections import is_connected
from ..model.graphs import Groups, trace_supply
from ..model.topology import source_substations


@dataclass(frozen=True)
class Edges:
    """The rows of a table, between two of its bus columns. `known` is False for an unknown bus."""

    table: str
    columns: tuple[str, str]
    first: Index
    second: Index
    known: Mask
    closed: Mask

    def where(self, rows: Mask) -> tuple[Index, Index]:
        return (self.first, self.second) if rows.all() else (self.first[rows], self.second[rows])


def edges_of(grid: Grid) -> Iterator[Edges]:
    """Yield all that joins buses. Switches come last, so that they are the ones to close loops."""
    for name in sorted(grid.tables, key=lambda name: name == "switches"):
        table = grid[name]
        for a, b in combinations(table.schema.bus_columns, 2):
            first, second = table[a], table[b]
            known = (first >= 0) & (second >= 0)
            closed = known & is_connected(table, a) & is_connected(table, b)
            if a != (lead := table.schema.bus_columns[0]):
                # A star is no loop: its other windings meet through the first, if that is closed.
                closed &= ~is_connected(table, lead) | (table[lead] < 0)
            yield Edges(name, (a, b), first, second, known, closed)


def impedances_pu(grid: Grid, name: str, rows: np.ndarray, kv: Real) -> Real:
    """Return per-unit impedances on 1 MVA, from the columns that matter most."""
    table = grid[name]
    if name == "lines":
        ohm = np.hypot(table["r_ohm_per_km"][rows], table["x_ohm_per_km"][rows])
        return ohm * table["length_km"][rows] / table["parallel"][rows] / kv**2
    if name == "branches":
        return np.hypot(table["r_ohm"][rows], table["x_ohm"][rows]) / kv**2
    if name == "transformers":
        # uk / 100 on the rating, times 1,000 kVA over that rating
        return (10 * table["uk_percent"] / table["rating_kva"] / table["parallel"])[rows]
    return np.zeros(len(rows))


class Survey:
    """The connectivity of a grid, for `check` and `--skip-invalid`. It solves nothing."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.bus_count = len(grid["buses"])
        self.edges = list(edges_of(grid))
        sources = grid["sources"]
        self._placed = sources["bus_id"] >= 0
        self._live = self._placed & is_connected(sources)
        names, self._of_source = np.unique(source_substations(grid), return_inverse=True)
        self.substations: list[str] = names.tolist()

    @cached_property
    def group(self) -> Index:
        """For each bus, the first of those that it is connected to."""
        groups = Groups(self.bus_count)
        for edges in self.edges:
            groups.join(*edges.where(edges.closed))
        return groups.roots()

    @cached_property
    def energised(self) -> Mask:
        fed = np.zeros(self.bus_count, np.bool_)
        fed[self.group[self.grid["sources"]["bus_id"][self._live]]] = True
        return fed[self.group]

    def loops(self) -> Iterator[tuple[Edges, Mask]]:
        """Yield one energised row for each loop. A path from source to source counts as one."""
        groups, source_bus = Groups(self.bus_count), self.grid["sources"]["bus_id"][self._live]
        groups.join(source_bus[1:], source_bus[:-1])
        for edges in self.edges:
            live = edges.closed & self.energised[edges.first] & (edges.first != edges.second)
            closes = np.zeros(len(live), np.bool_)
            closes[live] = groups.join_finding_loops(*edges.where(live))
            yield edges, closes

    @cached_property
    def substation(self) -> Index:
        """For each bus its index among `substations`, or -1.

        An island goes with a substation that closing something would feed it from. There is one
        further entry of -1, which a reference to an unknown bus picks, being -1 itself.
        """
        source_bus = self.grid["sources"]["bus_id"]
        of_group = np.full(self.bus_count, -1, np.int32)
        for chosen in (self._placed, self._live):
            of_group[self.group[source_bus[chosen]]] = self._of_source[chosen]
        fed = self.group[source_bus[self._live]]
        tied = fed[of_group[fed] != self._of_source[self._live]]
        substation = np.append(of_group[self.group], np.int32(-1))
        if len(tied):
            self._share_out(np.isin(self.group, tied, kind="table"), substation)
        if (stray := substation < 0)[:-1].any():
            groups, anchors = Groups(self.bus_count), np.flatnonzero(~stray).astype(np.int32)
            groups.join(np.flatnonzero(stray[:-1]).astype(np.int32), self.group[stray[:-1]])
            for edges in self.edges:
                if (near := edges.known & (stray[edges.first] | stray[edges.second])).any():
                    groups.attach(*edges.where(near), anchors)
            of_group[:] = -1
            of_group[groups.roots()[anchors]] = substation[anchors]
            substation[:-1] = of_group[groups.roots()]
        return substation

    def _share_out(self, tied: Mask, substation: Index) -> None:
        """Give each bus between tied substations to the electrically nearest source."""
        local = np.cumsum(tied, dtype=np.int32) - 1
        nominal_kv = self.grid["buses"]["nominal_kv"]
        ends, impedances = [], []
        for edges in self.edges:
            rows = np.flatnonzero(edges.closed & tied[edges.first])
            ends.append(np.column_stack([local[edges.first[rows]], local[edges.second[rows]]]))
            impedances.append(
                impedances_pu(self.grid, edges.table, rows, nominal_kv[edges.second[rows]])
            )
        bus = self.grid["sources"]["bus_id"]
        chosen = self._live & tied[bus]
        impedance = np.nan_to_num(np.concatenate([np.empty(0), *impedances]))
        supply = trace_supply(
            np.concatenate([np.empty((0, 2), np.int32), *ends]),
            impedance,
            np.zeros(len(impedance)),
            nominal_kv[tied],
            local[bus[chosen]],
        )
        substation[:-1][tied] = self._of_source[chosen][supply.source]

    def substation_of(self, name: str, rows: np.ndarray) -> Index:
        """Return the substation of rows of any table: that of the first thing they refer to."""
        if name == "buses":
            return self.substation[rows]
        if name == "sources":
            return self._of_source[rows].astype(np.int32)
        found = np.full(len(rows), -1, np.int32)
        for column in TABLES[name].columns:
            if column.references and column.name in self.grid[name]:
                target = self.grid[name][column.name][rows]
                open_ = (found < 0) & (target >= 0)
                found[open_] = self.substation_of(column.references, target[open_])
        return found
