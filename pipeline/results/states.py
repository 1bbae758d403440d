"""The grid as a scenario had it, with its stored results, and all that follows from the two."""

from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pyarrow as pa

from ...data_schemas.results.declaration import ASSET_TABLES, DEENERGISED, STATUSES
from ...data_schemas.stores.grid_store import PartInfo, StoredPart
from ...data_schemas.stores.results_store import BY_PASSES, ResultsStore
from ...kernels.phases.network import NEUTRAL_SLOT
from ...partitioning.supply import HIGHEST_MV_KV
from ..execution.lost_parts import WORKER_DIED
from ..flow.settings import Limits, SolveSettings
from ..flow.stored_powers import Powers, stored_powers
from ..model import supply_zones
from ..model.kinds import KINDS
from ..model.prepared import Prepared
from ..model.supply_zones import Zoning
from ..studies.assets import Assets
from ..studies.change_plan import plan_changes, plan_near
from ..studies.changed_parts import changed_part
from ..studies.changes import FURTHER_EDITS, EditedPart, EditedParts, read_edits
from ..studies.scenarios import SCALE_KEYS, Scenario, read_scenarios
from ..studies.sections import Section
from .hv_neighbours import VOLTAGES, attached_parts, needs_hv_balance, rows_of, with_ghost_rows

#: The columns that name a row's zones, and how each is found.
ZONES = {"feeder_id": supply_zones.feeders, "transformer_id": supply_zones.transformers}
_ROWS = (*ASSET_TABLES.values(), "subsystem")
_SCENARIOS: WeakKeyDictionary[ResultsStore, dict[str, Scenario]] = WeakKeyDictionary()
#: By scenario and `whole`: whether all parts are planned, and the groups of those that are.
_PLANS: WeakKeyDictionary[ResultsStore, dict[tuple, tuple[bool, EditedParts]]] = WeakKeyDictionary()


def recorded_scenario(store: ResultsStore, name: str) -> Scenario:
    """Return a scenario as the results have recorded it."""
    known, settings = _SCENARIOS.setdefault(store, {}), store.attributes["settings"]
    if name not in known:
        keys = {"name": name} | {key: settings.get(key, 1.0) for key in SCALE_KEYS.values()}
        if "scenarios" in settings:
            keys = settings["scenarios"][store.scenario_number(name)]
        (known[name],) = read_scenarios(Section({"scenario": keys}, str(store.folder), Path()))
    return known[name]


def _members(
    store: ResultsStore, scenario: str, info: PartInfo, whole: bool = False
) -> tuple[EditedPart, ...]:
    """Return the parts that were solved with this one, with the analysis's own edits too."""
    details = store.part(scenario, info).attributes["details"] if store.has(scenario, info) else {}
    if FURTHER_EDITS not in details:
        return _scenario_members(store, scenario, info, whole)
    infos = {part.name: part for part in store.grid.parts}
    return tuple(
        EditedPart(member.info, member.edits + further)
        for name, further in read_edits(details[FURTHER_EDITS]).items()
        for member in _scenario_members(store, scenario, infos[name], False)
        if member.info.name == name
    )


def _scenario_members(
    store: ResultsStore, scenario: str, info: PartInfo, whole: bool
) -> tuple[EditedPart, ...]:
    """Return the parts that the scenario ties to this one, or if `whole` its HV grid too."""
    if not ((changes := recorded_scenario(store, scenario).changes) or (whole and info.hv_grid)):
        return (EditedPart(info),)
    # A part that was lost with its worker has the rows of the grid as stored.
    if store.part(scenario, info).attributes["details"].get(WORKER_DIED):
        return (EditedPart(info),)
    planned, key = _PLANS.setdefault(store, {}) if store.complete else {}, (scenario, whole)
    if key not in planned or not (planned[key][0] or info.name in planned[key][1]):
        # A run copies a part of the grid only when it has solved it.
        there = [p for p in store.grid.parts if store.complete or store.has(scenario, p)]
        # Whoever asks for a second part is likely to ask for all.
        if key in planned:
            lenient = [replace(change, may_miss=True) for change in changes]
            planned[key] = True, plan_changes(store.grid, [lenient], [], there, whole)[0]
        else:
            _, (groups, _) = plan_near(store.grid, info, changes, (), there, whole)
            own = groups.get(info.name, (EditedPart(info),))
            planned[key] = False, {member.info.name: own for member in own}
    return planned[key][1].get(info.name, (EditedPart(info),))


def scenario_part(store: ResultsStore, scenario: str, info: PartInfo) -> StoredPart:
    """Return a part with the scenario's changes. Its rows are those of the scenario's results."""
    (edits,) = (m.edits for m in _members(store, scenario, info) if m.info.name == info.name)
    return changed_part(store.grid.part(info), edits)


class State:
    """The parts that a scenario solves as one: mostly a single part. Rows count through them all.

    `state[name]` is a stored array of buses, branches, customers or subsystems.
    """

    def __init__(self, store: ResultsStore, scenario: str, info: PartInfo) -> None:
        self.store, self.scenario = store, scenario
        whole = BY_PASSES not in store.part(scenario, info).attributes["details"]
        self.members = _members(store, scenario, info, whole)
        self.assets = self._assets(self.members)
        self.groups = {m.info.name: store.part(scenario, m.info) for m in self.members}
        self._arrays: dict[str, np.ndarray | None] = {}
        self._zonings: dict[str, Zoning] = {}

    @cached_property
    def prepared(self) -> Prepared:
        """The changed grid, with the scenario's scales."""
        scenario = recorded_scenario(self.store, self.scenario)
        return self.assets.prepared.scaled(*(self.assets.factor(scenario, t) for t in SCALE_KEYS))

    @property
    def limits(self) -> Mapping[str, float]:
        return self.store.attributes["settings"].get("limits") or vars(Limits())

    @cached_property
    def has_given_powers(self) -> bool:
        """Whether loads and generators had the scenario's powers, and no others of an analysis."""
        return (
            self.store.analysis in ("solve", "snapshot")
            and "coincidence" not in self.store.attributes["settings"].get("study_keys", ())
            and not any(
                "zone" in failure
                for g in self.groups.values()
                for failure in g.attributes["failures"]
            )
        )

    def part(self, info: PartInfo) -> StoredPart:
        return next(part for part in self.assets.parts if part.info.name == info.name)

    def __getitem__(self, name: str) -> np.ndarray:
        if (values := self.get(name)) is None:
            raise KeyError(name)
        return values

    def get(self, name: str) -> np.ndarray | None:
        if name not in self._arrays:
            self._arrays[name] = self._joined(name)
        return self._arrays[name]

    def first(self, *names: str) -> str | None:
        """Return the first of these arrays that the results have."""
        return next((name for name in names if self.get(name) is not None), None)

    def dimension(self, name: str) -> str:
        derived = {"both_problems": "customer", "neutral_voltage_v": "bus"}
        return derived.get(name) or self.store.schema.array(name).dimensions[0]

    @cached_property
    def powers(self) -> Powers:
        if not self._is_cut:
            return stored_powers(self.prepared, self.get, self.has_given_powers)
        drawn_kva = self._drawn_kva() if needs_hv_balance(self.prepared) else None
        return stored_powers(self.prepared, self._with_ghosts, self.has_given_powers, drawn_kva)

    def supplied_kva(self, branches: np.ndarray) -> np.ndarray:
        """Return the power into these branches at their ends nearer to the source."""
        prepared = self.assets.prepared
        start, end = (bus[branches] for bus in prepared.network.branches[:2])
        kv, supply = prepared.model.nominal_kv, prepared.topology["supply_branch"]
        steps_up = (supply[end] != branches) & (kv[start] < kv[end])
        return self.powers.branch_kva[((supply[start] == branches) | steps_up) * 1, branches]

    def statuses(self, dimension: str) -> pa.Array:
        return pa.array(STATUSES).take(self[f"{dimension}_status"])

    def at(self, prepared: Prepared, arrays: Mapping[str, np.ndarray]) -> "State":
        """Return the same grid with other powers, and the arrays of that load flow."""
        other = copy(self)
        other.prepared, other.has_given_powers = prepared, True
        other._arrays = dict.fromkeys(self.store.schema.array_by_name) | dict(arrays)
        vars(other).pop("powers", None)
        return other

    @cached_property
    def branch_ids(self) -> pa.Array:
        return pa.concat_arrays([self.ids(kind.table) for kind in KINDS])

    @cached_property
    def branch_kinds(self) -> pa.Array:
        sizes = [len(self.assets.prepared.grid[kind.table]) for kind in KINDS]
        return pa.array([kind.name for kind in KINDS]).take(np.repeat(range(len(KINDS)), sizes))

    def ids(self, table: str) -> pa.Array:
        ids = self.assets.prepared.grid[table].ids
        return ids.combine_chunks() if isinstance(ids, pa.ChunkedArray) else ids

    def of_rows(self, dimension: str, of_bus: np.ndarray, of_branch: np.ndarray) -> np.ndarray:
        """Return a value for each row of a dimension. What stands at a bus has that of its bus."""
        if dimension in ("bus", "branch"):
            return of_bus[: self.assets.prepared.own_buses] if dimension == "bus" else of_branch
        table = "loads" if dimension == "customer" else f"{dimension}s"
        return of_bus[self.assets.prepared.grid[table]["bus_id"]]

    def substations(self, dimension: str) -> np.ndarray:
        """Return each row's place among `prepared.substations`."""
        topology = self.assets.prepared.topology
        return self.of_rows(dimension, topology["substation"], topology["branch_substation"])

    def substation_ids(self, dimension: str) -> pa.Array:
        names = pa.array([name or None for name in self.assets.prepared.substations], pa.string())
        return names.take(self.substations(dimension))

    def zones(self, column: str, dimension: str) -> np.ndarray:
        """Return for each row the branch that names its feeder or transformer, or −1.

        What the scenario has left without supply keeps the zone that it has in the grid as stored.
        """
        if column not in self._zonings:
            zoning = ZONES[column](self.assets.prepared)
            if any(m.edits for m in self.members) and (self["branch_status"] == DEENERGISED).any():
                zoning = zoning.or_else(ZONES[column](self._unchanged))
            self._zonings[column] = zoning
        return self.of_rows(dimension, *self._zonings[column])

    def zone_ids(self, column: str, dimension: str) -> pa.Array:
        branch = self.zones(column, dimension)
        return self.branch_ids.take(pa.array(branch, mask=branch < 0))

    @cached_property
    def _unchanged(self) -> Prepared:
        return self._assets(tuple(member.unchanged() for member in self.members)).prepared

    @property
    def _parts(self) -> list[PartInfo]:
        return [member.info for member in self.members]

    @property
    def _is_cut(self) -> bool:
        """Whether other parts share an HV grid with these."""
        hv_grids = {info.hv_grid for info in self._parts} - {0}
        return any(
            p.hv_grid in hv_grids and p.name not in self.groups for p in self.store.grid.parts
        )

    def _with_ghosts(self, name: str) -> np.ndarray | None:
        if (own := self.get(name)) is None or name not in VOLTAGES:
            return own
        ghost_ids = self.ids("buses")[len(own) :]
        return with_ghost_rows(self.store, self.scenario, self._parts, ghost_ids, name, own)

    def _drawn_kva(self) -> np.ndarray:
        """Return what flows from each of its own buses into the branches of other parts."""
        own_ids, seen = self.ids("buses")[: self.prepared.own_buses], set()
        drawn_kva = np.zeros(len(own_ids), np.complex128)
        for info in attached_parts(self.store, self._parts):
            if not self.store.has(self.scenario, info):
                return np.where(
                    self.prepared.model.nominal_kv[: len(own_ids)] > HIGHEST_MV_KV,
                    np.nan,
                    drawn_kva,
                )
            if info.name in seen:
                continue
            other = State(self.store, self.scenario, info)
            seen.update(other.groups)
            prepared, ids = other.prepared, other.ids("buses")
            ends = np.array(prepared.network.branches[:2])
            at_ghost = prepared.live_branches & (ends >= prepared.own_buses) & (ends < len(ids))
            bus = rows_of(ids.take(ends[at_ghost]), own_ids)
            if (bus >= 0).any():
                s_kva = stored_powers(prepared, other._with_ghosts, False).branch_kva[at_ghost]
                np.add.at(drawn_kva, bus[bus >= 0], s_kva[bus >= 0])
        return drawn_kva

    def _assets(self, members: tuple[EditedPart, ...]) -> Assets:
        parts = [self.store.grid.part(member.info) for member in members]
        rating_scales = recorded_scenario(self.store, self.scenario).rating_scales
        assets = Assets(parts, members, SolveSettings(), rating_scales)
        assets.prepared = assets.prepared.without_held_ghosts()
        return assets

    def _joined(self, name: str) -> np.ndarray | None:
        if name == "both_problems" and self.first("lv_voltage_problem"):
            return np.minimum(self["voltage_problem"], self["lv_voltage_problem"].clip(min=0))
        if name == "neutral_voltage_v" and self.first("conductor_voltage_pu"):
            prepared = self.assets.prepared
            is_known = ~np.isnan(prepared.model.base_a)
            base_v = np.where(is_known, prepared.model.nominal_kv, np.nan) * (1000 / 3**0.5)
            return self["conductor_voltage_pu"][:, NEUTRAL_SLOT] * base_v[: prepared.own_buses]
        if not all(name in group for group in self.groups.values()):
            return None
        pieces: list[Any] = [group[name] for group in self.groups.values()]
        if len(pieces) == 1 or (dimension := self.dimension(name)) not in _ROWS:
            return pieces[0]
        rows = np.r_[tuple(self.assets.rows(m.info, dimension) for m in self.members)]
        return np.concatenate(pieces)[np.argsort(rows)]


def states(store: ResultsStore, scenario: str, substation: str | None = None) -> Iterator[State]:
    """Yield each state of a scenario once, or that of one substation."""
    seen: set[str] = set()
    for info, _ in store.parts(scenario, substation):
        if info.name not in seen:
            state = State(store, scenario, info)
            seen.update(state.groups)
            yield state
