"""All outages of a case, as rows and figures."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ....data_schemas.arrow import pc
from ....data_schemas.stores.results_store import PartResult
from ....kernels.arrays import Index, Mask
from ...flow.containment import solve_contained
from ...flow.limits import RULES
from ...flow.settings import SolveSettings
from ...flow.solver import Solver
from ...model.kinds import KINDS, branch_slices
from ...model.prepared import Prepared
from ..switching.actions import ASSET_KINDS, Names
from ..switching.graph import switch_graph
from ..switching.schema import SWITCHING, columns_of
from .isolation import Isolation, failing_edges, first_branch, isolate
from .schema import OUTAGES, SCHEMA, VERDICTS
from .search import Outcome, Search, Setting
from .settings import OutageSettings

Row = dict[str, Any]


@dataclass
class Checked:
    """One outage's rows of the two tables, and the nodes that it cuts off and leaves off."""

    edge: int
    branch: int
    row: Row
    lost: Index
    left: Index | None
    steps: list[Row] = field(default_factory=list)


class Checker:
    """Checks the outages of one state of a grid."""

    def __init__(self, prepared: Prepared, solving: SolveSettings, chosen: OutageSettings) -> None:
        prepared = prepared.loaded()
        self.graph = graph = switch_graph(prepared, chosen.switchable)
        flow = solve_contained(Solver(prepared, solving), prepared)
        self._setting, self._names = Setting(graph, flow, solving, chosen), Names(prepared.grid)
        self._load_kw = np.bincount(graph.node_of_load, graph.load_kw, graph.node_count)
        self._is_unsolved = self._setting.trials.is_unsolved[graph.bus_of_node]
        self._last: tuple[Isolation, Outcome] | None = None

    def edges(self, substation_count: int) -> Index:
        """Return what can fail in the first so many substations."""
        edges = failing_edges(self.graph, self._setting.tree)
        of_branch = self.graph.prepared.topology["branch_substation"]
        own = [of_branch[self._branch(edge)] < substation_count for edge in edges.tolist()]
        return edges[np.array(own, np.bool_)]

    def named(self, name: str, substation_count: int) -> dict[str, int]:
        """Return, by kind of asset, the one of `edges` that has a branch with this id."""
        grid, edges, found = self.graph.prepared.grid, self.edges(substation_count), {}
        for kind, rows in zip(KINDS, branch_slices(grid).values(), strict=True):
            if len(table := grid[kind.table]) and (row := pc.index(table.ids, name).as_py()) >= 0:
                edge = int(self.graph.edge_of_branch[rows.start + row])
                if edge in edges:
                    found[ASSET_KINDS[kind.table]] = edge
        return found

    def check(self, edge: int) -> Checked:
        graph, branch, isolation = self.graph, self._branch(edge), isolate(self.graph, edge)
        kind, name = self._names.of_branch(branch)
        substation = graph.prepared.substations[
            graph.prepared.topology["branch_substation"][branch]
        ]
        key = {"substation_id": substation, "branch_id": name, "kind": kind}
        search = Search(self._setting, isolation)
        row = key | dict(zip(("customers_off", "off_kw"), self._size(search.lost), strict=True))
        lost = np.flatnonzero(search.lost).astype(np.int32)
        if self._is_unsolved[graph.node[isolation.edges]].any() and not search.has_no_tie:
            return Checked(edge, branch, row | {"status": "failed"}, lost, None)
        # Sections between the same switching points share their plan.
        if self._last is None or self._last[0].actions != isolation.actions:
            self._last = isolation, search.run()
        outcome = self._last[1]
        customers, restored_kw = self._size(search.lost & ~outcome.left)
        row |= {
            "status": "ok",
            "verdict": outcome.verdict,
            "customers_restored": customers,
            "customers_left_off": row["customers_off"] - customers,
            "restored_kw": restored_kw,
            "actions": len(outcome.actions) - len(isolation.actions),
            "cut_short": outcome.cut_short,
            "load_flows": outcome.load_flows,
        }
        if breach := outcome.breach:
            row |= {"limit": breach.rule, "limit_value": breach.value}
            if breach.row >= 0 and RULES[breach.rule].dimension == "branch":
                row["limit_id"] = self._names.of_branch(breach.row)[1]
            elif breach.row >= 0:
                row["limit_id"] = self._names.of("loads", breach.row)
        steps = [
            key | step | {"purpose": "isolate" if number < len(isolation.actions) else "restore"}
            for number, step in enumerate(self._names.steps(outcome.actions))
        ]
        return Checked(
            edge, branch, row, lost, np.flatnonzero(outcome.left).astype(np.int32), steps
        )

    def _branch(self, edge: int) -> int:
        return first_branch(self.graph, self._setting.tree, edge)

    def _size(self, nodes: Mask) -> tuple[int, float]:
        return int(self.graph.customers[nodes].sum()), float(self._load_kw[nodes].sum())


def enter_outages(result: PartResult, own: Prepared, checked: Sequence[Checked]) -> None:
    """Add the tables and their counts to the result of `own`."""
    rows = [each.row for each in checked]
    result.arrays |= SCHEMA.rows(OUTAGES.name, columns_of(OUTAGES, rows))
    steps = [step for each in checked for step in each.steps]
    result.arrays |= SCHEMA.rows(SWITCHING.name, columns_of(SWITCHING, steps))
    number = {name: place for place, name in enumerate(own.substations)}

    def count(chosen: Sequence[Row]) -> np.ndarray:
        places = np.array([number[row["substation_id"]] for row in chosen], np.intp)
        return np.bincount(places, minlength=len(number))

    result.substations["outages"] = count(rows)
    for verdict in (*VERDICTS, None):
        with_it = [row for row in rows if row.get("verdict") == verdict]
        result.substations[f"{verdict or 'unchecked'}_outages"] = count(with_it)
    result.substations["cut_short_outages"] = count([row for row in rows if row.get("cut_short")])
