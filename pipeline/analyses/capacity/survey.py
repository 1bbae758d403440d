"""The capacities of all customers, stations, transformers and feeders of one state, as results."""

from typing import Any, NamedTuple

import numpy as np

from ....data_schemas.results.declaration import CONDITIONAL, DEENERGISED, FAILED, OK
from ....data_schemas.stores.results_store import PartResult
from ....kernels.arrays import Index
from ....partitioning.supply import HIGHEST_LV_KV
from ...flow.assessment import assess, flag
from ...flow.load_flow import LoadFlow
from ...flow.phase_flow import PhaseFlow
from ...flow.settings import SolveSettings
from ...flow.totals import by_substation
from ...model import supply_zones
from ...model.kinds import branch_slices
from ...model.prepared import Prepared
from .hosting import Hosting
from .names import Names
from .places import CODES, Capacities, Places
from .schema import FULL_BELOW_KW, GROUPS, SCHEMA, SINGLE_PHASE, STATIONS
from .settings import DIRECTIONS, CapacitySettings

CUSTOMERS = "customers"
#: By question and direction, the capacity of each row.
Answers = dict[tuple[str, str], Capacities]


class Question(NamedTuple):
    """Some places, and the rows of a table that they answer: each gets the least of its own.

    `rows` and `of_places` are pairs of a row and a place.
    """

    places: Places
    ids: np.ndarray
    rows: np.ndarray
    of_places: np.ndarray

    @staticmethod
    def one_each(places: Places, ids: np.ndarray) -> "Question":
        return Question(places, ids, np.arange(len(ids)), np.arange(len(ids)))

    def answer(self, hosting: Hosting, direction: str) -> Capacities:
        found = hosting.capacities(self.places, direction)
        found = found._replace(kw=found.kw * self.places.sizes).take(self.of_places)
        order = np.lexsort((found.kw, self.rows))
        rows, first = np.unique(self.rows[order], return_index=True)
        by_row = Capacities.empty(len(self.ids), "deenergised")
        by_row.put(rows, found.take(order[first]))
        return by_row


class Survey:
    """The questions that a grid poses, and their answers in any of its load flows."""

    def __init__(self, flow: LoadFlow, solving: SolveSettings, settings: CapacitySettings) -> None:
        prepared = self._prepared = flow.prepared
        self._solving, self._settings, self._names = solving, settings, Names(prepared)
        bus, ids = prepared.grid["loads"]["bus_id"], self._names.customers
        loads = np.flatnonzero(prepared.is_customer)
        buses, place = np.unique(bus[loads], return_inverse=True)
        self._questions = {CUSTOMERS: Question(Places.of(buses), ids, loads, place)}
        if isinstance(flow, PhaseFlow):
            legs = flow.model.legs
            own = np.flatnonzero(prepared.is_customer[legs.row])
            places = Places.of(bus[legs.row[own]], load=legs.row[own], pair=legs.place[own])
            question = Question(places, ids, legs.row[own], np.arange(len(own)))
            self._questions[SINGLE_PHASE] = question
        station, self._station_bus = stations(prepared)
        self._trial_counts = np.zeros(len(prepared.substations), np.int64)
        self._labels: dict[str, dict[str, Any]] = {}
        self._ask_of_stations(station)
        self._ask_of_groups(bus, loads[~prepared.dead_buses[bus[loads]]])

    def answers(self, flow: LoadFlow, only_customers: bool = False) -> Answers:
        hosting = Hosting(flow, self._solving, self._settings, self._station_bus)
        answers = {
            (name, direction): question.answer(hosting, direction)
            for name, question in self._questions.items()
            for direction in DIRECTIONS
            if name == CUSTOMERS or not only_customers
        }
        self._trial_counts += hosting.trial_counts
        return answers

    def result(self, flow: LoadFlow, answers: Answers) -> PartResult:
        """Return the load flow's result with the capacities."""
        result, by = assess(flow, self._solving.limits), by_substation(self._prepared)["customer"]
        columns: dict[str, dict[str, Any]] = {name: {} for name in self._questions}
        for (name, direction), found in answers.items():
            own = {
                "capacity_kw": found.kw,
                "limit": found.limit,
                "limit_id": self._names.of_limits(found, self._questions[name].ids),
            }
            prefix = SINGLE_PHASE * (name == SINGLE_PHASE) + direction
            columns[name] |= {f"{prefix}_{key}": values for key, values in own.items()}
            if name == CUSTOMERS:
                full = found.kw < FULL_BELOW_KW
                columns[name][f"no_room_for_{direction}"] = flag(full, found.limit <= CODES["none"])
                result.substations[f"min_{direction}_capacity_kw"] = by.min(found.kw)
                result.substations[f"customers_without_{direction}_capacity"] = by.count(full)
        result.substations["capacities_by_full_load_flows"] = self._trial_counts
        of_bus = np.asarray(result.arrays["bus_status"].values)
        for name, own in columns.items():
            if name in self._labels:
                places = self._questions[name].places
                status = np.full(len(places.sizes), OK, np.int8)
                for worse in (CONDITIONAL, DEENERGISED, FAILED):
                    status[places.owner[of_bus[places.bus] == worse]] = worse
                result.arrays |= SCHEMA.rows(name, self._labels[name] | {"status": status} | own)
            else:
                result.arrays |= SCHEMA.variables(own)
        return result

    def _ask_of_stations(self, branch: Index) -> None:
        ids, bus = self._names.of_branches(branch), self._station_bus
        self._questions[STATIONS.name] = Question.one_each(Places.of(bus), ids)
        self._labels[STATIONS.name] = {
            "substation_id": self._substations(branch),
            "transformer_id": ids,
            "side": np.where(self._prepared.model.nominal_kv[bus] <= HIGHEST_LV_KV, "lv", "mv"),
            "bus_id": self._names.of_rows("buses", bus),
        }

    def _ask_of_groups(self, bus: Index, loads: np.ndarray) -> None:
        zonings = {"transformer": supply_zones.transformers, "feeder": supply_zones.feeders}
        parts = []
        for kind, zoning in zonings.items():
            zone = zoning(self._prepared).bus[bus[loads]]
            order = np.argsort(zone, kind="stable")[np.count_nonzero(zone == supply_zones.NONE) :]
            head, sizes = np.unique(zone[order], return_counts=True)
            parts.append((loads[order], head, sizes, np.full(len(head), kind)))
        members, head, sizes, kinds = map(np.concatenate, zip(*parts, strict=True))
        ids = self._names.of_branches(head)
        places = Places.of(bus[members], sizes, members)
        self._questions[GROUPS.name] = Question.one_each(places, ids)
        self._labels[GROUPS.name] = {
            "substation_id": self._substations(head),
            "kind": kinds,
            "asset_id": ids,
            "customers": sizes,
        }

    def _substations(self, branch: np.ndarray) -> np.ndarray:
        names = np.array(self._prepared.substations, object)
        return names[self._prepared.topology["branch_substation"][branch]]


def stations(prepared: Prepared) -> tuple[Index, Index]:
    """Return the MV/LV transformers' branches, once for each of two terminals, and those buses."""
    where, (start, end) = branch_slices(prepared.grid), prepared.network.branches[:2]
    is_lv = prepared.model.nominal_kv <= HIGHEST_LV_KV
    branch = np.r_[where["transformer"]].astype(np.int32)
    branch = branch[
        prepared.model.in_service[branch] & (is_lv[start[branch]] != is_lv[end[branch]])
    ]
    branch, bus = np.repeat(branch, 2), np.column_stack([start[branch], end[branch]]).ravel()
    # The open end of a transformer is no bus of the grid.
    return branch[bus < prepared.own_buses], bus[bus < prepared.own_buses]
