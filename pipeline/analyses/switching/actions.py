"""From edges that open and close to the grid's own assets and cells."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ....data_schemas.grid import Grid
from ....data_schemas.tables import TABLES
from ...model.kinds import KINDS, branch_slices
from ...studies.changes import ASSETS
from .graph import SwitchGraph
from .trees import Plan

ASSET_KINDS = {table: asset for asset, table in ASSETS.items()}


class Action(NamedTuple):
    """An asset that is closed or opened at some `sides`, or without any as a whole."""

    closes: bool
    table: str
    row: int
    sides: tuple[str, ...]
    #: The nodes that it lies between.
    nodes: tuple[int, ...]

    @property
    def cells(self) -> dict[str, bool]:
        """The values that it gives to the asset's row."""
        if self.sides:
            return {f"{side}_closed": self.closes for side in self.sides}
        if self.table == "switches":
            return {"closed": self.closes}
        ends = {"from_closed": True, "to_closed": True} if self.closes else {}
        return {"in_service": self.closes} | ends


def locate(grid: Grid, branch: int) -> tuple[int, int]:
    """Return a branch's place among `KINDS`, and its row in that kind's table."""
    for number, rows in enumerate(branch_slices(grid).values()):
        if branch < rows.stop:
            return number, branch - rows.start
    raise IndexError(branch)


def end_actions(graph: SwitchGraph, ends: Iterable[tuple[int, int]], closes: bool) -> list[Action]:
    """Return the actions at these (edge, end). Two ends of one asset make one action."""
    found: dict[tuple[str, int], Action] = {}
    for edge, end in ends:
        number, row = locate(graph.prepared.grid, int(graph.branch[edge, end]))
        kind, nodes = KINDS[number], tuple(graph.node[edge].tolist())
        column = kind.from_column if graph.at_start[edge, end] else kind.to_column
        sides = () if graph.is_whole[edge] else (column.removesuffix("_bus"),)
        if earlier := found.get((kind.table, row)):
            sides, nodes = tuple(sorted({*earlier.sides, *sides})), earlier.nodes + nodes
        found[kind.table, row] = Action(closes, kind.table, row, sides, nodes)
    return list(found.values())


def plan_actions(graph: SwitchGraph, plan: Plan) -> list[Action]:
    """Return a plan's actions. It opens first, so that no step closes a loop."""
    opened = [(edge, int(graph.opening_end[edge])) for edge in plan.opens]
    closed = [(edge, end) for edge in plan.closes for end in (0, 1) if not graph.closed[edge, end]]
    return end_actions(graph, opened, False) + end_actions(graph, closed, True)


def with_actions(grid: Grid, actions: Iterable[Action]) -> Grid:
    changed: dict[str, dict[str, np.ndarray]] = {}
    for action in actions:
        columns = changed.setdefault(action.table, {})
        for name, value in action.cells.items():
            if name not in columns:
                columns[name] = grid[action.table][name].copy()
            columns[name][action.row] = value
    for table, columns in changed.items():
        grid = grid.changed(table, **columns)
    return grid


class Names:
    """The ids of a grid's rows. Each table's are read once."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._ids = grid, {}

    def of(self, table: str, row: int) -> str:
        if table not in self._ids:
            self._ids[table] = self._grid[table].ids
        return self._ids[table][row].as_py()

    def of_branch(self, branch: int) -> tuple[str, str]:
        """Return a branch's kind of asset, and its id."""
        number, row = locate(self._grid, branch)
        return ASSET_KINDS[KINDS[number].table], self.of(KINDS[number].table, row)

    def steps(self, actions: Sequence[Action]) -> list[dict[str, object]]:
        """Return the columns of the table `switching` that describe these actions."""
        return [
            {
                "step": step,
                "action": "close" if action.closes else "open",
                "asset_kind": ASSET_KINDS.get(action.table, TABLES[action.table].row),
                "asset_id": self.of(action.table, action.row),
                "side": "+".join(action.sides),
            }
            for step, action in enumerate(actions, 1)
        ]
