"""The problems in one part's results, whatever kind of study made them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...data_schemas.arrow import pc
from ...data_schemas.results import Problem, ResultTable, Schema
from ...data_schemas.stores.grid_store import StoredPart
from ...data_schemas.stores.groups import Group
from ...data_schemas.stores.results_store import DEENERGISED, OK
from ..model.connections import is_connected
from ..model.kinds import KINDS
from .row_tables import part_rows, row_owners

# What is known of one problem at one asset. An idle asset is out of service or switched off.
FINE, BEYOND, UNKNOWN, IDLE = range(4)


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


def problem_unit(schema: Schema, problem: Problem) -> str:
    return schema.array(problem.values[0]).unit if problem.values else ""


def table_on(schema: Schema, dimension: str) -> ResultTable | None:
    """Return the table that an analysis has declared on a dimension of its own."""
    return next((table for table in schema.tables if table.dimension == dimension), None)


@dataclass
class PartProblems:
    """A part in one scenario. `group` is None where a run has not got to it."""

    part: StoredPart
    group: Group | None
    schema: Schema
    limits: Mapping[str, float]

    def __post_init__(self) -> None:
        self._findings: dict[str, Findings] = {}
        self._ids: dict[str, pa.Array] = {}

    def ids(self, dimension: str) -> pa.Array:
        """Return each row's kind and id, with a space between, as two kinds may share an id."""
        if dimension not in self._ids:
            grid = self.part.grid
            if dimension == "branch":
                pieces = [(kind.name, grid[kind.table].ids) for kind in KINDS]
            elif dimension == "customer":
                pieces = [(dimension, grid["loads"].ids)]
            elif dimension == "bus":
                pieces = [(dimension, grid["buses"].ids[: self.part.info.buses])]
            elif self.group and (table := table_on(self.schema, dimension)):
                rows = part_rows(self.group, table)
                keys = (rows[n].combine_chunks().cast(pa.string()).fill_null("") for n in table.key)
                pieces = [(dimension, *keys)]
            else:
                pieces = [(dimension, pa.array([], pa.string()))]
            joined = [pc.binary_join_element_wise(*words, " ") for words in pieces]
            self._ids[dimension] = pa.concat_arrays(joined)
        return self._ids[dimension]

    def substations(self, dimension: str, rows: np.ndarray) -> np.ndarray:
        """Return the ids of some rows' substations."""
        if self.group and (table := table_on(self.schema, dimension)):
            return row_owners(self.group, table)[rows]
        topology = "branch_substation" if dimension == "branch" else "substation"
        places = self._load_bus[rows] if dimension == "customer" else rows
        return np.array(self.part.info.substations, object)[self.part.topology(topology)[places]]

    def findings(self, problem: Problem) -> Findings:
        if problem.name not in self._findings:
            self._findings[problem.name] = self._find(problem)
        return self._findings[problem.name]

    @cached_property
    def _load_bus(self) -> np.ndarray:
        return self.part.grid["loads"]["bus_id"]

    def _count(self, dimension: str) -> int:
        info = self.part.info
        if dimension == "branch":
            return sum(info.rows.get(kind.table, 0) for kind in KINDS)
        counts = {"customer": info.rows.get("loads", 0), "bus": info.buses}
        return counts[dimension] if dimension in counts else len(self.ids(dimension))

    def _find(self, problem: Problem) -> Findings:
        dimension, count = problem.dimension, self._count(problem.dimension)
        if self.group is None or (problem.flag and problem.flag not in self.group):
            return Findings.all(UNKNOWN, count)

        def read(*names: str) -> np.ndarray:
            return self._array(dimension, names, count)

        value, year = read(*problem.values), read(f"first_{problem.name}_year")
        has_status = f"{dimension}_status" in self.group
        status = read(f"{dimension}_status") if has_status else np.full(count, OK)
        # A customer that should have supply and has none is not idle: it has a problem.
        idle = (status == DEENERGISED) & (self._left_out if dimension == "customer" else True)
        if problem.flag:
            bad = problem.bad_codes(self.group.entries[problem.flag]["labels"])
            flag = read(problem.flag)
            beyond, known = np.isin(flag, bad) & ~idle, flag >= 0
        else:
            beyond, known = value > self._limit(problem), ~np.isnan(value)
        # A step without a solution may have been the worst one.
        known &= (status == OK) & ~(read("branch_failed_steps", "bus_failed_steps") > 0)
        states = [beyond | ~np.isnan(year), idle, known], [BEYOND, IDLE, FINE]
        return Findings(
            np.select(*states, UNKNOWN).astype(np.int8), value, read(problem.hours), year
        )

    def _limit(self, problem: Problem) -> float:
        """Results that do not declare the problem's value have nothing beyond its limit."""
        declared = self.schema.array_by_name.get(problem.values[0])
        above = declared.above if declared else None
        if above is None:
            return np.inf
        return self.limits[above] if isinstance(above, str) else above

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
