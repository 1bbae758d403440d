"""Match two results' problems by id, a part at a time. Only the differences stay in memory."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...data_schemas.arrow import pc
from ...data_schemas.results import Problem, Schema
from ...data_schemas.results.declaration import ASSET_TABLES
from ...data_schemas.stores.grid_store import PartInfo
from ...data_schemas.stores.results_store import ResultsStore
from ..flow.settings import Limits
from .problems import BEYOND, FINE, IDLE, UNKNOWN, Findings, PartProblems, problem_unit, table_on
from .scope import WHOLE_GRID, Scope
from .states import ZONES, State, scenario_part
from .tables import table_names

CHANGES = ("new", "worsened", "resolved", "unchecked", "removed")
#: The state of an asset that the other side does not have where it was sought.
ABSENT = -1
#: The problem of a substation with buses or steps that have no solution.
FAILURE = Problem("failure", "failed or skipped", "substation")
_TEXTS = ("change", "scenario", "substation_id", "problem", "kind", "id", "unit")
_MEASURES = ("value", "hours", "year")
SCHEMA = pa.schema(
    [(name, pa.string()) for name in _TEXTS]
    + [(f"{side}_{name}", pa.float64()) for name in _MEASURES for side in ("old", "new")]
    + [(name, pa.string()) for name in ZONES]
)


class Failed(NamedTuple):
    """Buses that have no solution at all, and the most hours for which a bus has none."""

    buses: int
    hours: float = 0
    year: float = np.nan

    @property
    def is_any(self) -> bool:
        return bool(self.buses or self.hours)


class Side:
    """The old or the new results: one scenario of a store, or None if it has no such scenario."""

    def __init__(self, store: ResultsStore, scenario: str | None) -> None:
        self.store, self.scenario = store, scenario
        # A run copies a part of the grid only when it has solved it.
        first = store.scenarios[0]
        self.parts = [info for info in store.grid.parts if store.complete or store.has(first, info)]
        self.part_of = {name: info for info in self.parts for name in info.substations}
        self.digests = {info.digest for info in self.parts}
        self._infos = {info.name: info for info in self.parts}
        self._open = lru_cache(4)(self._read)
        self._state = lru_cache(1)(lambda name: State(store, str(scenario), self._infos[name]))

    def problems(self, info: PartInfo) -> PartProblems:
        return self._open(info.name)

    def failures(self) -> dict[str, Failed]:
        """Return what has no solution, for each substation that has results."""
        if self.scenario is None:
            return {}
        table = self.store.substation_columns(self.scenario)
        blank = [0] * len(table["substation_id"])
        names = ("failed_buses", "max_failed_steps", "first_failed_year")
        columns = [table.get(name, blank) for name in names]
        step_h = self.store.attributes["settings"].get("series", {}).get("step_minutes", 0) / 60
        skipped = Counter()
        for entry in self._details.get("skipped", []):
            skipped[entry["substation_id"] or ""] += entry["buses"]
        found = {name: Failed(buses) for name, buses in skipped.items()}
        for name, buses, steps, year in zip(table["substation_id"], *columns, strict=True):
            hours = (steps or 0) * step_h
            found[name] = Failed((buses or 0) + skipped[name], hours, year or np.nan)
        return found

    def is_whole(self, substation: str) -> bool:
        """Whether an asset that this substation lacks was taken out, rather than left unread."""
        details = self._details
        listed = details.get("skipped", [])
        return (
            self.store.complete
            and substation in self.part_of
            and not details.get("skipped_single_rows")
            and len(listed) == details.get("skipped_subsystems", 0)
            and all((entry["substation_id"] or "") not in (substation, "") for entry in listed)
        )

    def lists_all(self, table: str) -> set[str]:
        """Return the substations that lack no row of an analysis's table for want of a solution."""
        if table not in table_names(self.store):
            return set()
        return {name for name, failed in self.failures().items() if not failed.is_any}

    @property
    def _details(self) -> dict[str, Any]:
        return self.store.grid.attributes["details"]

    def _read(self, name: str) -> PartProblems:
        store, info, group = self.store, self._infos[name], None
        if self.scenario is not None and (store.complete or store.has(self.scenario, info)):
            group = store.part(self.scenario, info)
        limits = store.attributes["settings"].get("limits") or vars(Limits())
        if group is None or self.scenario is None:
            return PartProblems(store.grid.part(info), None, store.schema, limits)
        part = scenario_part(store, self.scenario, info)
        return PartProblems(part, group, store.schema, limits)

    def zones(self, info: PartInfo, dimension: str, rows: np.ndarray) -> np.ndarray:
        """Return the ids of the feeder and the transformer of some rows, as (row, 2)."""
        if dimension not in ASSET_TABLES.values():
            return np.full((len(rows), len(ZONES)), None)
        state = self._state(info.name)
        own = np.arange(len(state.substations(dimension)))[state.assets.rows(info, dimension)][rows]
        ids = (state.zone_ids(name, dimension).take(own) for name in ZONES)
        return np.column_stack([each.to_numpy(zero_copy_only=False) for each in ids])


@dataclass(frozen=True)
class _Matches:
    """Assets with one problem on one side, and what the other side says of them."""

    problem: Problem
    is_new_side: bool
    ids: pa.Array
    substations: np.ndarray
    zones: np.ndarray
    mine: Findings
    theirs: Findings

    def take(self, chosen: np.ndarray) -> "_Matches":
        rows = np.flatnonzero(chosen)
        mine, theirs = self.mine.take(rows), self.theirs.take(rows)
        ids, substations = self.ids.take(rows), self.substations[rows]
        return replace(
            self, ids=ids, substations=substations, zones=self.zones[rows], mine=mine, theirs=theirs
        )

    def look_in(self, other: PartProblems) -> None:
        """Fill in `theirs` for the assets that this part has."""
        known = other.ids(self.problem.dimension)
        # The few ids that are sought make the hash table, not the part's many.
        mine = pc.index_in(known, self.ids).fill_null(-1).to_numpy()
        if len(rows := np.flatnonzero(mine >= 0)):
            for column, values in zip(self.theirs, other.findings(self.problem), strict=True):
                column[mine[rows]] = values[rows]


@dataclass
class Matcher:
    """Finds how the problems of two scenarios differ, and counts the `remaining` ones.

    `margin` is by how many percentage points a problem must grow to count as worse. `_unmatched`
    are assets with a problem, which the other side does not have in the same substation.
    """

    old: Side
    new: Side
    schema: Schema
    scenario: str
    margin: float
    scope: Scope = WHOLE_GRID
    remaining: int = 0
    _unmatched: list[_Matches] = field(default_factory=list)

    def differences(self) -> Iterator[pa.Table]:
        yield from self._failures()
        # A substation's two parts follow each other, so each is read once.
        turns = [(info, is_new) for is_new in (True, False) for info in self._side(is_new).parts]
        for info, is_new in sorted(turns, key=lambda turn: turn[0].substations):
            if self.scope.substation in (None, *info.substations):
                for matches in self._of_part(info, is_new):
                    if (absent := matches.theirs.state == ABSENT).any():
                        self._unmatched.append(matches.take(absent))
                    yield from self._judge(matches.take(~absent))
        for is_new in (True, False):
            yield from self._of_unmatched(is_new)

    def _side(self, is_new: bool) -> Side:
        return self.new if is_new else self.old

    def _of_part(self, info: PartInfo, is_new: bool) -> Iterator[_Matches]:
        side, other = self._side(is_new), self._side(not is_new)
        part = side.problems(info)
        near = {p.name: p for name in info.substations if (p := other.part_of.get(name))}.values()
        same_grid = next((other.problems(p) for p in near if p.digest == info.digest), None)
        # Scenarios that add assets have other rows.
        if same_grid and not info.rows == part.part.info.rows == same_grid.part.info.rows:
            same_grid = None
        for problem in self.schema.problems:
            dimension = problem.dimension
            # The rows of an analysis's own table may differ even where the grid does not.
            twin = None if table_on(self.schema, dimension) else same_grid
            mine = part.findings(problem)
            if not len(rows := np.flatnonzero(mine.state == BEYOND)):
                continue
            names = part.substations(dimension, rows)
            inside = np.ones(len(rows), np.bool_)
            if self.scope.substation is not None:
                inside &= names == self.scope.substation
            for column, name in self.scope.zones.items():
                inside &= side.zones(info, dimension, rows)[:, list(ZONES).index(column)] == name
            rows, names = rows[inside], names[inside]
            theirs = Findings.all(ABSENT, len(rows))
            if twin is not None:
                # The same tables have the same rows, and no id is needed where nothing changed.
                theirs = twin.findings(problem).take(rows)
                if not any(
                    m.any() for m in self._verdicts(problem, is_new, mine.take(rows), theirs)
                ):
                    self.remaining += len(rows) * is_new
                    continue
            ids = part.ids(dimension).take(rows)
            matches = _Matches(
                problem,
                is_new,
                ids,
                names,
                side.zones(info, dimension, rows),
                mine.take(rows),
                theirs,
            )
            for candidate in near if twin is None else ():
                matches.look_in(other.problems(candidate))
            yield matches

    def _of_unmatched(self, is_new: bool) -> Iterator[pa.Table]:
        """Seek the assets that left their substation in every part that has changed."""
        other, unmatched = self._side(not is_new), []
        for problem in self.schema.problems:
            some = [s for s in self._unmatched if s.problem == problem and s.is_new_side == is_new]
            unmatched += [_joined(some)] if some else []
        for info in other.parts if unmatched else ():
            if info.digest not in self._side(is_new).digests:
                for matches in unmatched:
                    matches.look_in(other.problems(info))
        for matches in unmatched:
            whole = {name: other.is_whole(name) for name in set(matches.substations)}
            if table := table_on(self.schema, matches.problem.dimension):
                listed = other.lists_all(table.name)
                whole = {name: whole[name] and name in listed for name in whole}
            state, absent = matches.theirs.state, matches.theirs.state == ABSENT
            state[absent] = [
                IDLE if whole[name] else UNKNOWN for name in matches.substations[absent]
            ]
            yield from self._judge(matches)

    def _verdicts(
        self, problem: Problem, is_new: bool, mine: Findings, theirs: Findings
    ) -> list[np.ndarray]:
        """Return a mask for each of CHANGES, over assets that have the problem on one side."""
        none = np.zeros(len(mine.state), np.bool_)
        if not is_new:
            return [none, none, *(theirs.state == state for state in (FINE, UNKNOWN, IDLE))]
        unit = self._unit(problem)
        margin = {"%": self.margin, "p.u.": self.margin / 100}.get(unit, 0)
        worse = (mine.value > theirs.value + margin) | (mine.year < theirs.year)
        worse |= mine.hours > theirs.hours + 1e-9
        return [theirs.state != BEYOND, (theirs.state == BEYOND) & worse, none, none, none]

    def _judge(self, matches: _Matches) -> Iterator[pa.Table]:
        verdicts = self._verdicts(
            matches.problem, matches.is_new_side, matches.mine, matches.theirs
        )
        if matches.is_new_side:
            self.remaining += int(np.count_nonzero(~np.any(verdicts, axis=0)))
        for change, chosen in zip(CHANGES, verdicts, strict=True):
            if chosen.any():
                yield self._table(change, matches.take(chosen))

    def _failures(self) -> Iterator[pa.Table]:
        found = {is_new: self._side(is_new).failures() for is_new in (True, False)}
        for is_new, mine in found.items():
            failed = [
                n
                for n, counts in mine.items()
                if counts.is_any and self.scope.substation in (None, n)
            ]
            names, theirs = np.array(failed, object), found[not is_new]
            findings = [_failure_findings([side.get(n) for n in failed]) for side in (mine, theirs)]
            matches = _Matches(
                FAILURE,
                is_new,
                pa.array(failed, pa.string()),
                names,
                np.full((len(names), len(ZONES)), None),
                *findings,
            )
            yield from self._judge(matches)

    def _unit(self, problem: Problem) -> str:
        return "buses" if problem is FAILURE else problem_unit(self.schema, problem)

    def _table(self, change: str, matches: _Matches) -> pa.Table:
        count, problem = len(matches.ids), matches.problem
        old, new = matches.mine, matches.theirs
        if matches.is_new_side:
            old, new = new, old
        if problem is FAILURE:
            kind, ids = pa.repeat(problem.dimension, count), matches.ids
            # A failure that is not one of some steps has no duration.
            old, new = (
                s._replace(hours=np.where(s.hours > 0, s.hours, np.nan)) for s in (old, new)
            )
        else:
            halves = pc.split_pattern(matches.ids, " ", max_splits=1)
            kind, ids = pc.list_element(halves, 0), pc.list_element(halves, 1)
        measures = [getattr(side, name) for name in _MEASURES for side in (old, new)]
        columns = [
            pa.repeat(change, count),
            pa.repeat(self.scenario, count),
            pa.array(matches.substations, pa.string(), mask=matches.substations == ""),
            pa.repeat(problem.name, count),
            kind,
            ids,
            pa.repeat(self._unit(problem), count),
            *(pa.array(values, pa.float64(), from_pandas=True) for values in measures),
            *(pa.array(ids, pa.string()) for ids in matches.zones.T),
        ]
        return pa.table(columns, schema=SCHEMA)


def _failure_findings(failed: list[Failed | None]) -> Findings:
    state = [UNKNOWN if one is None else BEYOND if one.is_any else FINE for one in failed]
    measures = np.array([one or [np.nan] * 3 for one in failed], float).reshape(-1, 3)
    return Findings(np.array(state, np.int8), *measures.T)


def _joined(some: list[_Matches]) -> _Matches:
    def joined(findings: list[Findings]) -> Findings:
        return Findings(*map(np.concatenate, zip(*findings, strict=True)))

    return replace(
        some[0],
        ids=pa.concat_arrays([matches.ids for matches in some]),
        substations=np.concatenate([matches.substations for matches in some]),
        zones=np.concatenate([matches.zones for matches in some]),
        mine=joined([matches.mine for matches in some]),
        theirs=joined([matches.theirs for matches in some]),
    )
