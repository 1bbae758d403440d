"""Which buses must go with the bad rows of a grid: the smallest zone that holds each of them."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from ...kernels.arrays import Index, Mask
from ...partitioning.supply import HIGHEST_LV_KV, HIGHEST_MV_KV
from ..model.graphs import Groups
from .references import follow
from .survey import Edges, Survey

#: A bus's depth in the tree of zones. A zone has buses of one depth, and all behind them.
WHOLE, BUSBAR, FEEDER, LV_GRID = range(4)
ZONE_NAMES = ("subsystem", "substation", "feeder", "LV grid")
_GALVANIC = ("lines", "switches")


class SpoiltZones:
    """The zones of a grid whose values cannot all be trusted.

    `bad` has each table's rows with errors. `acts` has, for a table and one of its bus columns, the
    rows that may be connected there.
    """

    def __init__(
        self, survey: Survey, bad: Mapping[str, Mask], acts: Mapping[tuple[str, str], Mask]
    ) -> None:
        self._survey, self._grid, self._bad, self._acts = survey, survey.grid, bad, acts

    @cached_property
    def subsystem(self) -> Index:
        """For each bus, the first of those whose voltages depend on each other."""
        return self._joined(~self._fixed)

    @cached_property
    def gone(self) -> Mask:
        """The buses to leave out."""
        gone = np.zeros(self._survey.bus_count, np.bool_)
        source_bus = self._grid["sources"]["bus_id"][self._acts["sources", "bus_id"]]
        culprits = self._culprits()
        for depth in np.unique(self.depth[culprits]).tolist():
            zone = self._joined((self.depth >= depth) & ~self._fixed)
            gone |= _any_in(zone, culprits & (self.depth == depth)) & ~self._fixed
        # The rest can do without a zone's load, but not without its supply.
        supplies = np.zeros_like(gone)
        supplies[source_bus] = gone[source_bus]
        gone |= _any_in(self.subsystem, supplies)
        # What was fed through a zone would pass for de-energised.
        return gone | (self._fed(np.ones_like(gone)) & ~self._fed(~gone))

    @cached_property
    def zone(self) -> Index:
        """For each bus that is left out, the first of those that go with it, and otherwise -1."""
        return np.where(self.gone, self._joined(self.gone), np.int32(-1))

    @cached_property
    def relieved(self) -> Mask:
        """The buses that stay, but whose voltages would depend on a zone that is left out."""
        return _any_in(self.subsystem, self.gone) & ~self.gone

    @cached_property
    def depth(self) -> np.ndarray:
        galvanic = Groups(self._survey.bus_count)
        for edges in self._survey.edges:
            if edges.table in _GALVANIC:
                galvanic.join(*edges.where(edges.closed & ~self._bad[edges.table]))
        level = galvanic.roots()
        # The buses that cables join have one nominal voltage, so they outvote a blank one.
        kv = self._grid["buses"]["nominal_kv"]
        is_lv, is_hv = (
            (2 * np.bincount(level, vote) > np.bincount(level, kv > 0))[level]
            for vote in (kv <= HIGHEST_LV_KV, kv > HIGHEST_MV_KV)
        )
        is_top = np.zeros(len(kv), np.bool_)
        is_top[self._grid["sources"]["bus_id"][self._acts["sources", "bus_id"]]] = True
        for edges, joins in self._joins():
            if edges.table not in _GALVANIC:
                first, second = edges.where(joins)
                is_top[first[is_hv[second]]] = is_top[second[is_hv[first]]] = True
        is_top = _any_in(self._node, is_top)
        return np.select(
            [is_hv, is_top, is_lv & ~_any_in(level, is_top)],
            np.array([WHOLE, BUSBAR, LV_GRID], np.int8),
            np.int8(FEEDER),
        )

    def _culprits(self) -> Mask:
        """Return the buses that are bad, or at the deepest end of a bad row."""
        culprits = self._bad["buses"].copy()
        for name, table in self._grid.tables.items():
            if not (columns := table.schema.bus_columns) or not self._bad[name].any():
                continue
            rows = np.flatnonzero(self._bad[name])
            bus = np.array([np.where(self._acts[name, c], table[c], -1)[rows] for c in columns])
            depth = np.array([follow(self.depth, end, -1) for end in bus])
            is_deepest = (bus >= 0) & (depth == depth.max(axis=0))
            if name in ("loads", "generators", "shunts"):
                # On a busbar or in the HV grid it is a zone of its own, and goes alone.
                is_deepest &= depth > BUSBAR
            culprits[bus[is_deepest]] = True
        return culprits

    @cached_property
    def _node(self) -> Index:
        """For each bus, the first of those that sound switches join it to."""
        links, switches, bad = Groups(self._survey.bus_count), self._grid["switches"], self._bad
        if len(switches):
            sound = switches["closed"] & ~bad["switches"]
            ends = switches["from_bus"][sound], switches["to_bus"][sound]
            sound = ~bad["buses"][ends[0]] & ~bad["buses"][ends[1]]
            links.join(ends[0][sound], ends[1][sound])
        return links.roots()

    @cached_property
    def _fixed(self) -> Mask:
        """The buses with a voltage that no error can change."""
        sources, node, acts = self._grid["sources"], self._node, self._acts["sources", "bus_id"]
        held = np.zeros(len(node), np.bool_)
        held[node[sources["bus_id"][acts & np.isnan(sources["short_circuit_mva"])]]] = True
        held[node[sources["bus_id"][acts & self._bad["sources"]]]] = False
        return held[node] & ~self._bad["buses"]

    def _fed(self, among: Mask) -> Mask:
        """Return which of these buses may have a path to a source that stays among them."""
        groups, at_source = Groups(len(among)), np.zeros(len(among), np.bool_)
        for edges in self._survey.edges:
            first, second = (self._acts[edges.table, column] for column in edges.columns)
            # A three-winding transformer goes as a whole with any of its buses.
            table = self._grid[edges.table]
            stays = [follow(among, table[column], True) for column in table.schema.bus_columns]
            groups.join(*edges.where(first & second & np.logical_and.reduce(stays)))
        at_source[self._grid["sources"]["bus_id"][self._acts["sources", "bus_id"]]] = True
        return _any_in(groups.roots(), at_source & among) & among

    def _joins(self) -> Iterator[tuple[Edges, Mask]]:
        for edges in self._survey.edges:
            first, second = (self._acts[edges.table, column] for column in edges.columns)
            # Only a line can keep its open end when the bus there goes.
            yield (
                edges,
                first & second if edges.table == "lines" else edges.known & (first | second),
            )

    def _joined(self, inside: Mask) -> Index:
        groups = Groups(len(inside))
        for edges, joins in self._joins():
            groups.join(*edges.where(joins & inside[edges.first] & inside[edges.second]))
        return groups.roots()


def _any_in(group: Index, marked: Mask) -> Mask:
    """Return which buses are in a group with a marked one."""
    has_one = np.zeros(len(group), np.bool_)
    has_one[group[marked]] = True
    return has_one[group]
