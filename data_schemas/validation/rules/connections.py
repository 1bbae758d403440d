"""Lines, switches, transformers and sources against the buses that they join."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...cells import pieces, to_codes
from ...formats.header import squashed
from ...grid import Grid, GridTable
from ...tables import TABLES
from ...tables.declaration import IN_SERVICE
from ...vector_groups import clock_shift_deg
from ..report import Report
from . import bus_kv, in_use, reported
from .phases import bonds_neutrals, has_matrix, is_single_phase


def check_voltage_levels(grid: Grid, report: Report) -> None:
    # Single precision halves the memory, and makes 0.4 equal to a 0.4 that was stored so.
    kv = bus_kv(grid, np.float32)
    for name in ("lines", "switches"):
        table = grid[name]
        start, end = table["from_bus"], table["to_bus"]
        step = kv[start]
        step /= kv[end]
        differs = (step > 1 + 1e-6) | (step < 1 - 1e-6)
        if name == "lines" and differs.any():
            differs &= ~bonds_neutrals(table)
        report.error(
            name,
            differs & (table["closed"] if name == "switches" else in_use(table)),
            "voltage_levels",
            "to_bus",
            lambda i, a=start, b=end: (
                f"is at {kv[b[i]]:g} kV, and the other end at {kv[a[i]]:g} kV"
            ),
            "Correct the bus or its nominal_kv, or put a transformer between them",
        )


def check_ends_differ(grid: Grid, report: Report) -> None:
    for name in ("lines", "switches", "branches", "transformers"):
        first, second = TABLES[name].bus_columns[:2]
        start, end = grid[name][first], grid[name][second]
        same = (start == end) & (start >= 0) & in_use(grid[name])
        report.warning(name, same, "same_bus", second, "is at both ends", "Correct one of them")


def check_line_impedance(grid: Grid, report: Report) -> None:
    lines = grid["lines"]
    for name in ("r_ohm_per_km", "x_ohm_per_km"):
        if len(lines) and np.any(blank := np.isnan(lines.compact(name))):
            blank = blank & ~has_matrix(lines) & ~reported(report, "lines", name, "cable_type")
            remedy = "Fill it in, or give a cable_type that has it"
            report.error("lines", blank, "blank", name, "is blank", remedy)


def check_ideal_sources(grid: Grid, report: Report) -> None:
    sources = grid["sources"]
    if len(sources) and not np.any(in_use(sources)):
        problem, remedy = "leaves no source in service", "All buses will be de-energised"
        report.warning("sources", True, "no_source", "in_service", problem, remedy)
    bus = sources["bus_id"]
    rows = np.flatnonzero(np.isnan(sources["short_circuit_mva"]) & in_use(sources) & (bus >= 0))
    voltage = (sources["voltage_pu"] * np.exp(1j * np.radians(sources["angle_deg"])))[rows]
    if np.all(voltage == voltage[:1]):
        return
    lines = grid["lines"]
    ideal = (lines["r_ohm_per_km"] == 0) & (lines["x_ohm_per_km"] == 0) | (lines["length_km"] == 0)
    busbars = _joined(grid, bus[rows], ideal & _conducts(lines))
    _, first, group = np.unique(busbars, return_index=True, return_inverse=True)
    clash = np.zeros(len(sources), np.bool_)
    clash[rows] = np.isin(group, group[abs(voltage - voltage[first][group]) > 1e-9])
    problem = "is on a busbar that ideal sources hold at different voltages"
    remedy = "Give them one voltage, or a short_circuit_mva"
    report.error("sources", clash, "clashing_sources", "bus_id", problem, remedy)


def check_parallel_shifts(grid: Grid, report: Report) -> None:
    """Unequal clock numbers side by side are a short circuit, which can still have a solution."""
    table = grid["transformers"]
    if len(table) < 2:
        return
    hours = np.rint((clock_shift_deg(table) + table["shift_deg"]) / 30) % 12
    ends = np.array([table["hv_bus"], table["lv_bus"]])
    closed = in_use(table) & table["hv_closed"] & table["lv_closed"] & (ends >= 0).all(axis=0)
    rows = np.flatnonzero(closed & ~is_single_phase(table))
    # Most grids have one shift between two voltages, and need no search.
    rows = rows[_disagree(bus_kv(grid, np.float32)[ends[:, rows]], hours[rows])]
    if not len(rows):
        return
    networks = _joined(grid, ends[:, rows].ravel(), _conducts(grid["lines"]))
    clash = np.zeros(len(table), np.bool_)
    clash[rows] = _disagree(networks.reshape(2, -1), hours[rows])
    problem = "is in parallel with a transformer of another phase shift, so a current circulates"
    remedy = "Give them one vector_group, or open the connection between them"
    report.warning("transformers", clash, "parallel_shift", "transformer_id", problem, remedy)


def _disagree(keys: NDArray[Any], values: NDArray[Any]) -> NDArray[np.bool_]:
    """Return which items share their pair of keys with an item of another value."""
    _, first, group = np.unique(keys[0] + 1j * keys[1], return_index=True, return_inverse=True)
    return np.isin(group, group[values != values[first][group]])


def _conducts(lines: GridTable) -> NDArray[np.bool_]:
    return lines["from_closed"] & lines["to_closed"] & in_use(lines) & ~bonds_neutrals(lines)


def _joined(grid: Grid, buses: NDArray[np.int32], lines: NDArray[np.bool_]) -> NDArray[np.integer]:
    """Return a label for each of these buses, equal where closed switches or `lines` join them."""
    switches = grid["switches"]
    ends = np.array(
        [
            np.append(switches[end][switches["closed"]], grid["lines"][end][lines])
            for end in ("from_bus", "to_bus")
        ]
    )
    ends = ends[:, (ends >= 0).all(axis=0)]
    if not np.isin(ends, buses).any():
        return buses
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links, count = (np.ones(ends.shape[1], np.bool_), tuple(ends)), len(grid["buses"])
    return connected_components(coo_array(links, (count, count)), directed=False)[1][buses]


def check_idle_in_service(grid: Grid, report: Report) -> None:
    """Buses and switches have no such column, and would stay in against the user's word."""
    for name, remedy in (
        ("buses", "Take what is connected to it out of service, and remove this column"),
        ("switches", "Set closed to false"),
    ):
        columns = report.source.tables[name].columns if len(grid[name]) else {}
        for column in (column for column in columns if squashed(column) == squashed("in_service")):
            codes = [to_codes(piece, IN_SERVICE) for piece in pieces(columns, column)]
            out = (np.concatenate(codes) == 0) & (name == "buses" or grid[name]["closed"])
            report.error(name, out, "in_service", column, f"has no effect on {name}", remedy)
