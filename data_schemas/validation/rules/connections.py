"""Lines, switches and sources against the buses that they join."""

import numpy as np
from numpy.typing import NDArray

from ...grid import Grid
from ...tables import TABLES
from ..report import Report
from . import bus_kv, in_use, reported
from .phases import bonds_neutrals, has_matrix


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
    _, first, group = np.unique(_busbars(grid, bus[rows]), return_index=True, return_inverse=True)
    clash = np.zeros(len(sources), np.bool_)
    clash[rows] = np.isin(group, group[abs(voltage - voltage[first][group]) > 1e-9])
    problem = "is on a busbar that ideal sources hold at different voltages"
    remedy = "Give them one voltage, or a short_circuit_mva"
    report.error("sources", clash, "clashing_sources", "bus_id", problem, remedy)


def _busbars(grid: Grid, buses: NDArray[np.int32]) -> NDArray[np.integer]:
    """Return a label for each of these buses, equal for those that closed switches join."""
    switches = grid["switches"]
    ends = np.array([switches["from_bus"], switches["to_bus"]])
    ends = ends[:, switches["closed"] & (ends >= 0).all(axis=0)]
    if len(buses) < 2 or not np.isin(buses, ends).any():
        return buses
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    named = np.union1d(buses, ends)
    links = np.ones(ends.shape[1], np.bool_), tuple(np.searchsorted(named, ends))
    _, labels = connected_components(coo_array(links, (len(named), len(named))), directed=False)
    return labels[np.searchsorted(named, buses)]
