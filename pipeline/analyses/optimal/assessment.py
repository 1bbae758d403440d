"""The verdict on an optimum, by the ordinary load flow, and what is stored of it."""

from functools import cache, cached_property
from typing import Any

import numpy as np

from ....data_schemas.results import BUILT_IN
from ....data_schemas.stores.groups import Variable
from ....data_schemas.stores.results_store import PartResult
from ....kernels.arrays import Mask
from ....kernels.network import BASE_KVA
from ...flow.assessment import assess
from ...flow.load_flow import LoadFlow
from ...flow.totals import BySubstation, by_substation
from ...model.kinds import KINDS
from ...model.regulators import find_regulated
from .bounds import Measured
from .search import Search
from .variables import CUT

Columns = dict[str, np.ndarray]

NAMED_LIMITS = 3
_ELEMENTS = (("load", "loads"), ("generator", "generators"), ("source", "sources"))


def assess_optimum(search: Search, flow: LoadFlow) -> PartResult:
    """Return the load flow's results, with the set points and the limits."""
    names, problems = _Names(search), search.problems
    limits = _limits(search, names, flow)
    reasons, infeasible = _verdicts(search, flow, limits)
    failed = np.zeros(problems.count + 1, np.bool_)
    failed[list(reasons)] = True
    is_unmet, is_infeasible = limits["state"] == "unmet", np.isin(limits["problem"], infeasible)
    limits = _take(limits, ~failed[limits["problem"]] | (is_unmet & is_infeasible))
    flow = _with_taps(search, _without(flow, problems.of["subsystem"], reasons))
    result = assess(flow, search.solve_settings.limits)
    set_points = _set_points(search, names, flow, failed)

    by, table = by_substation(flow.prepared), result.substations
    loading = search.bounds.loadings_percent(flow)
    result.arrays["loading_percent"] = result.arrays["loading_percent"]._replace(values=loading)
    table["overloaded_branches"] = by["branch"].count(
        loading > search.solve_settings.limits.loading_percent
    )
    blank = np.isnan(table["max_loading_percent"])
    table["max_loading_percent"] = np.where(blank, np.nan, by["branch"].max(loading))
    if search.settings.is_cost:
        for name in ("generators_at_q_limit", "generators_beyond_q_limit"):
            table.pop(name, None)
    table |= _objective(search, names, set_points, failed, table)
    table |= _effort(search, by["subsystem"], failed, infeasible)
    per_limit = BySubstation(limits["substation"], len(names.substations))
    for state in ("binding", "unmet"):
        table[f"{state}_limits"] = per_limit.count(limits["state"] == state)
    for name, columns in (("setpoints", set_points), ("limits", limits)):
        result.arrays |= _stored(name, columns, names.substations)
    if search.counts:
        result.solvers.add("highs" if search.settings.is_linear else "ipopt")
    return result


class _Names:
    """The kind, id and substation of rows. Ids are read only if some are asked for."""

    def __init__(self, search: Search) -> None:
        self._grid, self._variables = search.prepared.grid, search.variables
        self._topology = search.prepared.topology
        self.substations = np.array(search.prepared.substations, object)
        self._ids = cache(lambda name: self._grid[name].strings(self._grid[name].schema.key))

    @cached_property
    def element_bus(self) -> np.ndarray:
        return np.concatenate([self._grid[table]["bus_id"] for _, table in _ELEMENTS])

    def of(self, dimension: str, rows: np.ndarray) -> Columns:
        if dimension == "variable":
            return self.of("element", self._variables.element[rows])
        kinds = {
            "bus": [("bus", "buses")],
            "branch": [(kind.name, kind.table) for kind in KINDS],
            "element": _ELEMENTS,
        }[dimension]
        kind, ids, first = np.empty(len(rows), object), np.empty(len(rows), object), 0
        for name, table in kinds:
            mine = (rows >= first) & (rows < first + len(self._grid[table]))
            if mine.any():
                kind[mine], ids[mine] = name, self._ids(table)[rows[mine] - first]
            first += len(self._grid[table])
        return {"kind": kind, "id": ids, "substation": self.substation(dimension, rows)}

    def substation(self, dimension: str, rows: np.ndarray) -> np.ndarray:
        if dimension == "branch":
            return self._topology["branch_substation"][rows]
        return self._topology["substation"][rows if dimension == "bus" else self.element_bus[rows]]


def _limits(search: Search, names: _Names, flow: LoadFlow) -> Columns:
    """Return the limits that are broken anywhere, and those that bind in a problem."""
    is_posed = np.zeros(search.problems.count + 1, np.bool_)
    is_posed[list(search.pieces)] = True

    def listed(measured: Measured) -> Columns:
        dimension, quantity, rows, value, lower, upper, tolerance, near = measured
        excess, problem = measured.excess, search.problems.of[dimension][rows]
        is_unmet = excess > tolerance
        chosen = np.flatnonzero(is_unmet | ((excess > -near) & is_posed[problem] & (lower < upper)))
        chosen = chosen[np.argsort(-excess[chosen], kind="stable")]
        is_upper = (upper - value < value - lower)[chosen]
        return names.of(dimension, rows[chosen]) | {
            "state": np.where(is_unmet[chosen], "unmet", "binding"),
            "quantity": np.full(len(chosen), quantity),
            "side": np.where(is_upper, "max", "min"),
            "limit": np.where(is_upper, upper[chosen], lower[chosen]),
            "value": value[chosen],
            "problem": problem[chosen],
        }

    each = [listed(measured) for measured in search.measure(flow)]
    return {name: np.concatenate([columns[name] for columns in each]) for name in each[0]}


def _verdicts(search: Search, flow: LoadFlow, limits: Columns) -> tuple[dict[int, str], list[int]]:
    """Return why each problem without an optimum has none, and which of them are infeasible."""
    problems, unmet = search.problems, _take(limits, limits["state"] == "unmet")
    reasons, infeasible = dict(search.failures), search.infeasible & search.failures.keys()
    for block, reason in flow.solution.failures.items():
        number = int(problems.of["subsystem"][block])
        reasons[number] = f"{search.failures.get(number, 'at its set points')}: {reason}"
    for number in np.unique(unmet["problem"]).tolist():
        if number not in reasons and not problems.is_boundary[number]:
            text = _listing(_take(unmet, unmet["problem"] == number))
            if number in search.infeasible:
                reasons[number] = f"infeasible: {text}"
                infeasible.add(number)
            else:
                reasons[number] = f"the load flow does not confirm the optimum: {text}"
    for number in search.infeasible - reasons.keys():
        reasons[number] = "no optimum was found, although the limits can be met"
    return reasons, sorted(infeasible)


def _listing(unmet: Columns) -> str:
    """Name the worst of each quantity."""
    first = np.sort(np.unique(unmet["quantity"], return_index=True)[1])[:NAMED_LIMITS]
    form = "{kind} {id} has {quantity} {value:.6g} ({side} {limit:.6g})"
    words = [
        form.format_map({name: column[row] for name, column in unmet.items()}) for row in first
    ]
    more = len(unmet["id"]) - len(words)
    return "; ".join(words + [f"{more:,} more limits cannot be met"] * (more > 0))


def _without(flow: LoadFlow, of_subsystem: np.ndarray, reasons: dict[int, str]) -> LoadFlow:
    """Return the load flow without numbers where there is no optimum."""
    failures = {b: reasons[n] for b, n in enumerate(of_subsystem.tolist()) if n in reasons}
    return flow.without(failures) if failures else flow


def _with_taps(search: Search, flow: LoadFlow) -> LoadFlow:
    """Say where the taps were held, and whether their regulators would leave them there."""
    if search.base is None or search.base.tap_position is None:
        return flow
    regulated = find_regulated(search.base.prepared)
    return flow.with_taps(regulated, regulated.position)


def _set_points(search: Search, names: _Names, flow: LoadFlow, failed: Mask) -> Columns:
    """Return all that is dispatched, or all that is cut. A load's power is drawn."""
    part, is_cost = search.variables, search.settings.is_cost
    x = np.where(failed[search.problems.of["variable"]], 0, search.x)
    cut_kw = np.abs(part.by_element(part.per_variable @ (x * (part.role == CUT))).real) * BASE_KVA
    s_kva = part.by_element(part.terms.s_pu + part.per_variable @ np.nan_to_num(x)) * BASE_KVA
    s_kva[: part.first_generator] *= -1
    dispatched = np.unique(part.element[~failed[search.problems.of["variable"]]])
    rows = dispatched if is_cost else np.flatnonzero(cut_kw > 0)
    bus = names.element_bus[rows]
    return names.of("element", rows) | {
        "bus_id": names.of("bus", bus)["id"],
        "p_kw": s_kva.real[rows] + 0.0,
        "q_kvar": s_kva.imag[rows] + 0.0,
        "voltage_pu": np.abs(flow.v_pu[bus]),
        "curtailed_kw": np.full(len(rows), np.nan) if is_cost else cut_kw[rows],
    }


def _objective(
    search: Search, names: _Names, set_points: Columns, failed: Mask, table: dict[str, Any]
) -> dict[str, Any]:
    part, count = search.variables, len(names.substations)
    if search.settings.is_cost:
        by = BySubstation(names.substation("element", part.element), count)
        lost = by.count(failed[search.problems.of["variable"]]) > 0
        return {"objective": np.where(lost, np.nan, by.sum(part.costs.of(search.x)))}
    by, cut_kw = BySubstation(set_points["substation"], count), set_points["curtailed_kw"]
    is_load = set_points["kind"] == "load"
    sums = {
        "objective": by.sum(cut_kw),
        "curtailed_generation_kw": by.sum(cut_kw * ~is_load),
        "curtailed_load_kw": by.sum(cut_kw * is_load),
    }
    # With nothing solved, no curtailment would pass for good news.
    nothing = (table["failed_subsystems"] > 0) & (table["failed_subsystems"] == table["subsystems"])
    return {name: np.where(nothing, np.nan, total) for name, total in sums.items()}


def _effort(
    search: Search, by: BySubstation, failed: Mask, infeasible: list[int]
) -> dict[str, Any]:
    problem = search.problems.of["subsystem"]

    def most(values: dict[int, Any]) -> np.ndarray:
        return by.max(np.array([values.get(number, np.nan) for number in problem.tolist()], float))

    table = {
        "optimized_subsystems": by.count(np.isin(problem, list(search.pieces)) & ~failed[problem]),
        "infeasible_subsystems": by.count(np.isin(problem, infeasible)),
    }
    exact = () if search.settings.is_linear else ("jacobian_nonzeros", "hessian_nonzeros")
    for name in ("iterations", *exact):
        values = most({number: counts[name] for number, counts in search.counts.items()})
        table[f"max_optimizer_{name}"] = np.nan_to_num(values).astype(int)
    if exact:
        table["max_verification_gap_pu"] = most(search.gap_pu)
    return table


def _take(columns: Columns, rows: np.ndarray) -> Columns:
    return {name: column[rows] for name, column in columns.items()}


def _stored(table: str, columns: Columns, substations: np.ndarray) -> dict[str, Variable]:
    stored = {name: columns[name] for name in columns if name not in ("substation", "problem")}
    return BUILT_IN.rows(table, stored | {"substation_id": substations[columns["substation"]]})
