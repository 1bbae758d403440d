"""Our tables, gathered a few rows at a time, for formats that list element after element."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..conductors import (
    EARTH,
    NEUTRAL,
    PHASES,
    Conductors,
    conductors_text,
    matrix_text,
    parse_conductors,
)
from ..errors import Finding, InputError
from ..source import Source, SourceTable
from ..tables import TABLES, Column

Matrix = NDArray[np.complex128]
T = TypeVar("T")

_NAMED_FILES = 3
_EQUAL_WITHIN = 1e-9
_INSULATION_OHM = 1e9
# Each is a table, a bus column and the column that names conductors of that bus.
_STAR_POINTS = [(table, "bus_id", "phase") for table in ("loads", "generators", "shunts")]
_WIRING = [
    ("lines", "from_bus", "phases"),
    ("lines", "to_bus", "to_phases"),
    ("sources", "bus_id", "phases"),
    ("earthings", "bus_id", "between"),
    *(("transformers", f"{side}_bus", f"{side}_phases") for side in ("hv", "lv")),
    *(("three_winding_transformers", f"{s}_bus", f"{s}_phases") for s in ("hv", "mv", "lv")),
]


class Place(NamedTuple):
    """Where a user finds an element: a file and its line, or a list and the place in it."""

    file: str
    row: int

    def error(self, value: object, problem: str, remedy: str, code: str = "input") -> InputError:
        return InputError(Finding(problem, remedy, "error", code, *self, value=value))

    def warning(self, value: object, problem: str, remedy: str = "", *, code: str) -> Finding:
        return Finding(problem, remedy, "warning", code, *self, value=value)


class _Block(NamedTuple):
    """Rows of one table. A cell is one value for all of them, or an array with one for each."""

    table: str
    places: Sequence[Place]
    ranks: Sequence[float] | NDArray[np.integer]
    cells: dict[str, Any]


@dataclass
class Rows:
    """The rows and the findings that a reader has gathered so far."""

    name: str
    findings: list[Finding] = field(default_factory=list)
    blocks: list[_Block] = field(default_factory=list)

    def add(self, table: str, place: Place, /, **cells: Any) -> None:
        self.blocks.append(_Block(table, [place], [np.inf], cells))

    def add_many(
        self, table: str, places: Sequence[Place], ranks: NDArray[np.integer], /, **cells: Any
    ) -> None:
        """Add a row for each place. Rows are sorted by rank, and come before single ones."""
        self.blocks.append(_Block(table, places, ranks, cells))

    def add_floating_star_points(self) -> None:
        """Give a bus each conductor that only loads, generators or shunts have as star point.

        Their own cells do not make one: a load on a neutral that its bus lacks returns by earth.
        """
        wanted = self._conductors(_STAR_POINTS)
        for bus, conductor in sorted(wanted.keys() - self._conductors(_WIRING).keys()):
            between = conductors_text((conductor, EARTH))
            cells = {"earthing_id": f"floating.{bus}.{between}", "bus_id": bus, "between": between}
            self.add("earthings", wanted[bus, conductor], r_ohm=_INSULATION_OHM, **cells)

    def _conductors(self, columns: Iterable[tuple[str, str, str]]) -> dict[tuple[str, int], Place]:
        """Return the conductors besides a, b and c that rows in service name, by bus."""
        found: dict[tuple[str, int], Place] = {}
        for table, bus, column in columns:
            for _, places, _, cells in (block for block in self.blocks if block.table == table):
                text = cells.get(column) or cells.get("phases") or "n" * (table == "earthings")
                for conductor in parse_conductors(text) if cells.get("in_service", True) else ():
                    if conductor >= NEUTRAL:
                        buses = np.broadcast_to(np.asarray(cells[bus], object), len(places))
                        for name, place in zip(buses.tolist(), places, strict=True):
                            found.setdefault((name, conductor), place)
        return found

    def source(self) -> Source:
        by_table: dict[str, list[_Block]] = {}
        for block in self.blocks:
            by_table.setdefault(block.table, []).append(block)
        tables = {name: _table(name, blocks) for name, blocks in by_table.items()}
        return Source(self.name, tables, self.findings)


def _table(table: str, blocks: list[_Block]) -> SourceTable:
    places = [place for block in blocks for place in block.places]
    order = np.argsort(np.concatenate([block.ranks for block in blocks]), kind="stable")
    columns: dict[str, Any] = {}
    start = 0
    for block in blocks:
        end = start + len(block.places)
        for name, cell in block.cells.items():
            if cell is not None:
                if name not in columns:
                    columns[name] = _blanks(TABLES[table].by_name[name], len(places))
                columns[name][start:end] = cell
        start = end
    for name, column in columns.items():
        columns[name] = column[order].tolist() if column.dtype == object else column[order]
    files = list(dict.fromkeys(place.file for place in places))
    origin = " or ".join(files[:_NAMED_FILES] + ["..."] * (len(files) > _NAMED_FILES))
    rows = np.array([place.row for place in places])[order]
    return SourceTable(origin, len(places), columns, rows)


def _blanks(column: Column, count: int) -> np.ndarray:
    if column.kind is bool:
        return np.full(count, column.default, bool)
    return np.full(count, None, object) if column.kind is str else np.full(count, np.nan)


def spread_voltages(
    buses: Iterable[str], joined: Iterable[tuple[str, str]], rated_kv: Iterable[tuple[str, T]]
) -> dict[str, T]:
    """Give buses that are joined one voltage: the first that any of them is rated for."""
    neighbours: dict[str, list[str]] = {bus: [] for bus in buses}
    for start, end in joined:
        neighbours[start].append(end)
        neighbours[end].append(start)
    found: dict[str, T] = {}
    for start, kv in rated_kv:
        waiting = [start]
        while waiting:
            if (bus := waiting.pop()) not in found:
                found[bus] = kv
                waiting += neighbours[bus]
    return found


def line_cells(
    start: Conductors, end: Conductors, z_ohm_per_km: Matrix, y_s_per_km: Matrix, hertz: float
) -> dict[str, Any]:
    """Describe a line by sequence values where they say it all, and else by its matrices."""
    quantities = {
        ("r", "ohm"): z_ohm_per_km.real,
        ("x", "ohm"): z_ohm_per_km.imag,
        ("c", "nf"): y_s_per_km.imag * 1e9 / (2 * np.pi * hertz),
        ("g", "us"): y_s_per_km.real * 1e6,
    }
    cells: dict[str, Any] = {"frequency_hz": hertz}
    if start == end == PHASES:
        sequences = {name: _sequences(matrix) for name, matrix in quantities.items()}
        if all(pair is not None and min(pair) >= 0 for pair in sequences.values()):
            for (name, unit), pair in sequences.items():
                names = f"{name}_{unit}_per_km", f"{name}0_{unit}_per_km"
                cells.update(zip(names, pair or (), strict=True))
            return cells
    cells["phases"] = conductors_text(start)
    cells["to_phases"] = conductors_text(end) if end != start else None
    for (name, unit), matrix in quantities.items():
        if unit == "ohm" or matrix.any():
            cells[f"{name}_matrix_{unit}_per_km"] = matrix_text(matrix)
    return cells


def _sequences(matrix: NDArray[np.float64]) -> tuple[float, float] | None:
    """Return the positive and zero sequence, if the three phases are alike."""
    (aa, ab, ac), (_, bb, bc), (_, _, cc) = matrix.tolist()
    spread = max(abs(aa - bb), abs(aa - cc), abs(ab - ac), abs(ab - bc))
    if spread > _EQUAL_WITHIN * abs(aa):
        return None
    return float(f"{aa - ab:.11g}"), float(f"{aa + 2 * ab:.11g}")
