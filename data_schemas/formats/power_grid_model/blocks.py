"""Rows of our tables on their way to becoming power-grid-model's components."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import SHOWN_FINDINGS, Finding, InputError
from ...grid import Grid, GridTable
from ..records import Flags, Floats

Ids = NDArray[np.int64]


@dataclass(frozen=True)
class Block:
    """Components of one kind. An attribute is one value, or has one for each row of the table."""

    kind: str
    table: GridTable
    rows: NDArray[np.intp]
    ids: Ids
    attributes: dict[str, Any]


class Blocks:
    """Gives each component a number of its own. Buses keep theirs, if all their ids are such."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        buses = grid["buses"]
        self._nodes, self._volts = _node_numbers(buses), 1e3 * buses["nominal_kv"]
        self._next = int(self._nodes.max(initial=-1)) + 1
        rows = np.arange(len(buses))
        self.blocks = [Block("node", buses, rows, self._nodes, {"u_rated": self._volts})]

    def add(
        self, kind: str, table: GridTable, where: Flags | bool = True, /, **attributes: Any
    ) -> Ids:
        """Return the id that each row of the table got, or -1."""
        rows = np.flatnonzero(np.broadcast_to(where, len(table)))
        ids = np.full(len(table), -1)
        ids[rows] = self._next + np.arange(len(rows))
        self._next += len(rows)
        if len(rows):
            self.blocks.append(Block(kind, table, rows, ids[rows], attributes))
        return ids

    def node(self, table: GridTable, column: str = "bus_id") -> Ids:
        return self._nodes[table[column]]

    def volts(self, table: GridTable, column: str = "bus_id") -> Floats:
        return self._volts[table[column]]

    def ends(self, table: GridTable, start: str = "from", end: str = "to") -> dict[str, Any]:
        return {
            "from_node": self.node(table, f"{start}_bus"),
            "to_node": self.node(table, f"{end}_bus"),
            "from_status": table["in_service"] & table[f"{start}_closed"],
            "to_status": table["in_service"] & table[f"{end}_closed"],
        }


def refuse(table: GridTable, where: Flags, what: str) -> None:
    if where.any():
        problem = f"has {what}, which power-grid-model cannot hold"
        ids = table.ids.take(np.flatnonzero(where)[:SHOWN_FINDINGS]).to_pylist()
        remedy, file = "Export the grid as tables", table.schema.name
        raise InputError([Finding(problem, remedy, file=file, value=name) for name in ids])


def _node_numbers(buses: GridTable) -> Ids:
    import pyarrow as pa
    import pyarrow.compute as pc

    # Nine digits leave room for the other components below 2³¹.
    pattern = pc.MatchSubstringOptions(r"^(0|[1-9][0-9]{0,8})$")
    if np.asarray(pc.call_function("match_substring_regex", [buses.ids], pattern)).all():
        return np.asarray(buses.ids.cast(pa.int64()))
    return np.arange(len(buses))
