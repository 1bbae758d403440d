"""The cells of a grid's tables that a load flow does not read, so that changing them is in vain."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...data_schemas.grid import Grid, GridTable
from ...data_schemas.tables import TABLES, faults, optimal, phases
from ..flow.settings import SolveSettings
from ..model.connections import is_connected

_ONLY_WITH_PHASES = re.compile(r"0_|_zero_|^neutral_|_earthing_|^connection$")


class Ignored(NamedTuple):
    """Some columns of some rows. `reason` completes "the p_kw of 'A' has no effect, since ...".

    `code` lets an analysis that does read them drop the entry. A change is let through if it, or a
    later one, also sets a column of `excused_by`. One that `is_harmless` gets only a warning.
    """

    code: str
    table: str
    columns: tuple[str, ...]
    rows: np.ndarray | bool
    reason: str
    remedy: str
    excused_by: tuple[str, ...] = ()
    is_harmless: bool = False


def ignored_by_load_flow(grid: Grid, settings: SolveSettings) -> Iterator[Ignored]:
    yield from _out_of_service(grid)
    yield from _overridden_by_controls(grid)
    yield from _idle_reactive_limits(grid["generators"], settings)
    yield from _overridden_by_matrices(grid, settings)
    ideal = np.isnan(grid["sources"]["short_circuit_mva"])
    reason, remedy = "an ideal source has no impedance", "Give a short_circuit_mva too"
    yield Ignored("ideal_source", "sources", ("r_x_ratio",), ideal, reason, remedy)
    yield ignored_energy(True)
    # One study file may serve several commands, so these kinds are no mistake.
    for table, columns in optimal.COLUMNS.items():
        names, reason = tuple(column.name for column in columns), "only optimize reads it"
        yield Ignored("optimize", table, names, True, reason, "", is_harmless=True)
    for table, columns in faults.COLUMNS.items():
        names, reason = tuple(column.name for column in columns), "only short-circuit reads it"
        yield Ignored("short_circuit", table, names, True, reason, "", is_harmless=True)
    for table, columns in () if settings.phases else phases.COLUMNS.items():
        names = tuple(column.name for column in columns if _ONLY_WITH_PHASES.search(column.name))
        reason, remedy = "this study is balanced", "Add phases = true"
        yield Ignored("phases", table, names, True, reason, remedy, is_harmless=True)


def ignored_energy(rows: np.ndarray | bool) -> Ignored:
    reason, remedy = "only a [[coincidence]] with Velander's rule reads it", "Change its p_kw"
    return Ignored("yearly_energy", "loads", ("yearly_kwh",), rows, reason, remedy, ("p_kw",))


def _out_of_service(grid: Grid) -> Iterator[Ignored]:
    for name, table in grid.tables.items():
        if "in_service" in table:
            columns = tuple(column for column in TABLES[name].by_name if column != "in_service")
            reason, remedy = "it is out of service", "Add in_service = true"
            off = ~table["in_service"]
            yield Ignored("out_of_service", name, columns, off, reason, remedy, ("in_service",))


def _overridden_by_controls(grid: Grid) -> Iterator[Ignored]:
    regulators, generators, sources = grid["tap_regulators"], grid["generators"], grid["sources"]
    for table in ("transformers", "three_winding_transformers"):
        rows = regulators[f"{table.removesuffix('s')}_id"][regulators["in_service"]]
        regulated = np.isin(np.arange(len(grid[table])), rows)
        # The tap does stay where it is put if the voltage is then within the band.
        reason = "its regulator moves the tap from there, unless the voltage is within its band"
        remedy = "Change the tap_regulator's voltage_pu, or take it out of service"
        yield Ignored(
            "regulated", table, ("tap_position",), regulated, reason, remedy, is_harmless=True
        )

    controls = grid["capacitor_controls"]
    switched = np.isin(np.arange(len(grid["shunts"])), controls["shunt_id"][controls["in_service"]])
    reason, remedy = (
        "its control switches it from there",
        "Take the capacitor_control out of service",
    )
    yield Ignored("switched", "shunts", ("steps_on",), switched, reason, remedy, is_harmless=True)
    for curve, columns in (
        ("q_v1_pu", ("q_low_share", "q_high_share", "q_base")),
        ("p_v1_pu", ("p_high_share", "p_base_kw")),
        ("inverter_kva", ("power_priority",)),
    ):
        rows, reason = np.isnan(generators[curve]), f"it has no {curve}"
        yield Ignored("inverter", "generators", columns, rows, reason, "Give that too")

    holds = ~np.isnan(generators["voltage_pu"])
    reason = "it holds a voltage with its reactive power"
    remedy = "Change its voltage_pu, or its q_min_kvar and q_max_kvar"
    yield Ignored("voltage_control", "generators", ("q_kvar",), holds, reason, remedy)
    ideal = is_connected(sources) & np.isnan(sources["short_circuit_mva"])
    at_source = np.isin(generators["bus_id"], sources["bus_id"][ideal])
    reason, remedy = "an ideal source holds its bus's voltage", "Change the source's voltage_pu"
    yield Ignored("voltage_control", "generators", ("voltage_pu",), at_source, reason, remedy)


def _idle_reactive_limits(generators: GridTable, settings: SolveSettings) -> Iterator[Ignored]:
    limits, dispatchable = ("q_min_kvar", "q_max_kvar"), generators["dispatchable"]
    holds = ~np.isnan(generators["voltage_pu"])
    free = holds & ~(generators["q_limited"] | settings.enforce_q_limits)
    no_curve = np.isnan(generators["q_v1_pu"])
    for columns, rows, reason, remedy in (
        (limits, ~holds & no_curve, "it holds no voltage", "Give a voltage_pu too"),
        (("q_limited",), ~holds, "it holds no voltage", "Give a voltage_pu too"),
        (limits, free, "its limits are not enforced", "Add q_limited = true"),
    ):
        yield Ignored("q_limits", "generators", columns, rows & ~dispatchable, reason, remedy)
    rows, reason = dispatchable & (free | ~holds) & no_curve, "only optimize reads it"
    yield Ignored("optimize", "generators", limits, rows, reason, "", is_harmless=True)


def _overridden_by_matrices(grid: Grid, settings: SolveSettings) -> Iterator[Ignored]:
    """With phases, a line's matrices take the place of all its other values for each km."""
    lines = grid["lines"]
    if "r_matrix_ohm_per_km" not in lines:
        return
    reason, remedy = "it is a line with matrices", "Give a cable_type, which replaces them"
    has_matrix = lines.strings("r_matrix_ohm_per_km") != ""
    if settings.phases:
        columns = tuple(name for name in lines.schema.by_name if name.endswith("_per_km"))
        yield Ignored("matrices", "lines", columns, has_matrix, reason, remedy)
        return
    for column, matrix in (
        ("c_nf_per_km", "c_matrix_nf_per_km"),
        ("g_us_per_km", "g_matrix_us_per_km"),
    ):
        rows = has_matrix & (lines.strings(matrix) != "")
        yield Ignored("matrices", "lines", (column,), rows, reason, remedy)
