"""The problems in one part's results, whatever kind of study made them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...data_schemas.stores.grid_store import StoredPart
from ...data_schemas.stores.groups import Group
from ...data_schemas.stores.results_store import DEENERGISED, OK
from ..model.connections import is_connected
from ..model.kinds import KINDS

# What is known of one problem at one asset. An idle asset is out of service or switched off.
FINE, BEYOND, UNKNOWN, IDLE = range(4)


class Problem(NamedTuple):
    """`values` and `hours` name arrays, of which results have one or none. More is worse."""

    dimension: str
    unit: str
    values: tuple[str, ...] = ()
    flag: str = ""
    hours: str = ""


_HIGHEST_VOLTAGES = (
    "customer_max_voltage_pu",
    "customer_highest_voltage_pu",
    "max_voltage_pu",
    "voltage_pu",
)
PROBLEMS = {
    "no_supply": Problem("customer", ""),
    "overload": Problem(
        "branch", "%", ("max_loading_percent", "loading_percent"), "", "overload_h"
    ),
    "voltage_problem": Problem(
        "customer",
        "%",
        ("max_drop_percent", "drop_percent"),
        "voltage_problem",
        "voltage_problem_h",
    ),
    "lv_voltage_problem": Problem(
        "customer", "%", ("max_lv_drop_percent", "lv_drop_percent"), "lv_voltage_problem"
    ),
    "overvoltage": Problem("customer", "p.u.", _HIGHEST_VOLTAGES, "overvoltage", "overvoltage_h"),
    "unbalance_problem": Problem(
        "customer",
        "%",
        ("customer_unbalance_percent", "customer_max_unbalance_percent"),
        "unbalance_problem",
    ),
    "en50160_violation": Problem("customer", "", (), "customer_en50160_violation"),
}


class Findings(NamedTuple):
    """One problem at each of some assets: its state, and how bad it is. NaN is not known."""

    state: np.ndarray
    value: np.ndarray
    hours: np.ndarray
    year: np.ndarray

    def take(self, rows: np.ndarray) -> "Findings":
        return Findings(*(column[rows] for column in self))

    @staticmethod
    def all(state: int, count: int) -> "Findings":
        return Findings(np.full(count, state, np.int8), *np.full((3, count), np.nan))


@dataclass
class PartProblems:
    """A part in one scenario. `group` is None where a run has not got to it."""

    part: StoredPart
    group: Group | None
    loading_limit_percent: float

    def __post_init__(self) -> None:
        self._findings: dict[str, Findings] = {}
        self._ids: dict[str, pa.Array] = {}

    def ids(self, dimension: str) -> pa.Array:
        """Return the ids. A branch's begins with its kind, as two tables may share an id."""
        if dimension not in self._ids:
            grid = self.part.grid
            if dimension == "customer":
                self._ids[dimension] = grid["loads"].ids
            else:
                from ...data_schemas.arrow import pc

                self._ids[dimension] = pa.concat_arrays(
                    [pc.binary_join_element_wise(k.name, grid[k.table].ids, " ") for k in KINDS]
                )
        return self._ids[dimension]

    def substations(self, dimension: str) -> np.ndarray:
        """Return each row's number among the part's substations."""
        if dimension == "branch":
            return self.part.topology("branch_substation")
        return self.part.topology("substation")[self._load_bus]

    def findings(self, name: str) -> Findings:
        if name not in self._findings:
            self._findings[name] = self._find(name, PROBLEMS[name])
        return self._findings[name]

    @cached_property
    def _load_bus(self) -> np.ndarray:
        return self.part.grid["loads"]["bus_id"]

    def _find(self, name: str, problem: Problem) -> Findings:
        dimension, rows = problem.dimension, self.part.info.rows
        count = rows.get("loads", 0)
        if dimension == "branch":
            count = sum(rows.get(kind.table, 0) for kind in KINDS)
        if self.group is None or (problem.flag and problem.flag not in self.group):
            return Findings.all(UNKNOWN, count)

        def read(*names: str) -> np.ndarray:
            return self._array(dimension, names, count)

        status, value = read(f"{dimension}_status"), read(*problem.values)
        year = read(f"first_{name}_year")
        dead = status == DEENERGISED
        idle = dead if dimension == "branch" else dead & self._left_out
        if name == "no_supply":
            beyond, known = dead & ~idle, status == OK
        elif problem.flag:
            flag = read(problem.flag)
            beyond, known = flag > 0, flag == 0
        else:
            beyond, known = value > self.loading_limit_percent, ~np.isnan(value)
        # A step without a solution may have been the worst one.
        known &= (status == OK) & ~(read("branch_failed_steps", "bus_failed_steps") > 0)
        states = [beyond | ~np.isnan(year), idle, known], [BEYOND, IDLE, FINE]
        return Findings(
            np.select(*states, UNKNOWN).astype(np.int8), value, read(problem.hours), year
        )

    @cached_property
    def _left_out(self) -> np.ndarray:
        return ~is_connected(self.part.grid["loads"])

    def _array(self, dimension: str, names: tuple[str, ...], count: int) -> np.ndarray:
        """Return the first of these arrays that the rows have; for customers, also at their bus."""
        assert self.group is not None
        for name in names:
            entry: Any = self.group.entries.get(name, {})
            if entry.get("dimensions") == [dimension]:
                return self.group[name]
            if entry.get("dimensions") == ["bus"] and dimension == "customer":
                return self.group[name][self._load_bus]
        return np.full(count, np.nan)
