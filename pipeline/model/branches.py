"""The branch tables as per-unit π sections, with their ratings."""

from typing import NamedTuple

import numpy as np

from ...data_schemas.grid import Grid, GridTable
from ...data_schemas.vector_groups import clock_shift_deg
from ...kernels import elements
from ...kernels.arrays import Complex, Mask, Real
from ...kernels.network import Branches
from .connections import connections
from .kinds import branch_slices

_LINE_COLUMNS = (
    "r_ohm_per_km",
    "x_ohm_per_km",
    "g_us_per_km",
    "c_nf_per_km",
    "frequency_hz",
    "parallel",
)


class BranchModel(NamedTuple):
    """The branches, and what else the tables say of them.

    `nominal_kv` and `base_a` cover the extra buses too, and `base_a` is NaN where the nominal
    voltage is a stand-in. `rating_a` is for the branches without a ratio. The others have
    `rating_pu`, which is (branch, 2): the rated current at the start and at the end, and
    `rated_power_pu`, which is NaN unless their loading goes by apparent power.
    """

    branches: Branches
    in_service: Mask
    is_link: Mask
    extra_bus: np.ndarray
    nominal_kv: Real
    base_a: Real
    rating_a: Real
    rating_pu: Real
    rated_power_pu: Real


class _Sections(NamedTuple):
    """The π sections of one table's rows."""

    z_pu: Complex
    y_shunt_pu: Complex
    ratio: Complex
    rating_from_pu: Real
    rating_to_pu: Real
    rated_power_pu: Real


def branch_model(grid: Grid) -> BranchModel:
    ends, where, buses, lines = connections(grid), branch_slices(grid), grid["buses"], grid["lines"]
    nominal_kv = buses["nominal_kv"]
    base_a = elements.base_current_a(nominal_kv)
    if "dc" in buses:
        base_a[buses["dc"]] *= np.sqrt(3)
    if "nominal_known" in buses:
        base_a[~buses["nominal_known"]] = np.nan
    if len(ends.extra_bus):
        nominal_kv = np.concatenate([nominal_kv, nominal_kv[ends.extra_bus]])
        base_a = np.concatenate([base_a, base_a[ends.extra_bus]])

    count, plain = len(ends.from_bus), where["switch"].stop
    y_series_pu, y_shunt_pu = np.empty(count, np.complex128), np.empty(count, np.complex128)
    is_link = np.zeros(count, np.bool_)
    r, x, g, c, frequency_hz, circuits = (np.atleast_1d(lines.compact(n)) for n in _LINE_COLUMNS)
    elements.line_admittances_pu(
        lines["length_km"],
        (r, x, g, c),
        frequency_hz,
        circuits,
        ends.from_bus,
        nominal_kv,
        y_series_pu,
        y_shunt_pu,
        is_link,
    )
    y_series_pu[where["switch"]] = y_shunt_pu[where["switch"]] = 0
    is_link[where["switch"]] = True

    found = [
        section
        for name, sections in _WITH_RATIO.items()
        if len(grid[name])
        for section in sections(grid[name].loaded_numbers(), nominal_kv)
    ]
    no_z, no_rating = np.zeros(0, np.complex128), np.zeros(0)
    none = _Sections(no_z, no_z, no_z, no_rating, no_rating, no_rating)
    tail = _Sections(*map(np.concatenate, zip(none, *found, strict=True)))
    from_kv, to_kv = nominal_kv[ends.from_bus[plain:]], nominal_kv[ends.to_bus[plain:]]
    ideal_pu = elements.IDEAL_OHM_PER_KV / to_kv
    is_link[plain:] = (np.abs(tail.z_pu) <= ideal_pu) & (tail.ratio == 1) & (from_kv == to_kv)
    # A ratio cannot be merged away, so without an impedance it gets the least one.
    z_pu = np.where(np.abs(tail.z_pu) < 1e-3 * ideal_pu, 1e-3j * ideal_pu, tail.z_pu)
    y_series_pu[plain:], y_shunt_pu[plain:] = (
        np.where(is_link[plain:], 0, 1 / z_pu),
        tail.y_shunt_pu,
    )

    rating_a = np.empty(plain)
    permitted = circuits * lines.compact("rating_factor")
    np.multiply(lines.compact("rating_a"), permitted, out=rating_a[where["line"]])
    rating_a[where["switch"]] = grid["switches"].compact("rating_a")
    left_out = np.flatnonzero(~ends.in_service)
    y_series_pu[left_out] = y_shunt_pu[left_out] = 0
    return BranchModel(
        Branches(ends.from_bus, ends.to_bus, y_series_pu, y_shunt_pu, tail.ratio),
        ends.in_service,
        is_link,
        ends.extra_bus,
        nominal_kv,
        base_a,
        rating_a,
        np.column_stack([tail.rating_from_pu, tail.rating_to_pu]),
        tail.rated_power_pu,
    )


def _tapped_kv(table: GridTable, winding: str) -> Real:
    rise = (table["tap_position"] - table["tap_neutral"]) * table["tap_step_percent"] / 100
    return table[f"{winding}_kv"] * (1 + np.where(table.is_choice("tap_side", winding), rise, 0))


def _with_core(table: GridTable, z_pu: Complex, rating_kva: Real) -> tuple[Complex, Complex]:
    y_pu = elements.no_load_admittance_pu(
        table["no_load_loss_kw"], table["no_load_current_percent"], rating_kva
    )
    if "core_model" not in table:
        return z_pu, y_pu
    as_t, (z_t_pu, y_t_pu) = table.is_choice("core_model", "t"), elements.t_to_pi(z_pu, y_pu)
    return np.where(as_t, z_t_pu, z_pu), np.where(as_t, y_t_pu, y_pu)


def _rated_pu(rating_kva: Real, rated_kv: Real, nominal_kv: Real) -> Real:
    return rating_kva / elements.BASE_KVA * nominal_kv / rated_kv


def _rated_power_pu(table: GridTable, rating_kva: Real) -> Real:
    return np.where(table.is_choice("loading_by", "power"), rating_kva / elements.BASE_KVA, np.nan)


def _at_tap(table: GridTable, name: str, unit: str) -> Real:
    neutral, ends = table[f"{name}_{unit}"], [f"{name}_at_{end}_{unit}" for end in ("min", "max")]
    if not any(end in table for end in ends):
        return neutral
    steps = [table[tap] - table["tap_neutral"] for tap in ("tap_position", "tap_min", "tap_max")]
    return elements.at_tap(neutral, table[ends[0]], table[ends[1]], *steps)


def _transformers(table: GridTable, nominal_kv: Real) -> list[_Sections]:
    uk_percent, load_loss_kw = _at_tap(table, "uk", "percent"), _at_tap(table, "load_loss", "kw")
    rating_kva, count = table["rating_kva"], table["parallel"]
    z_pu = elements.short_circuit_impedance_pu(uk_percent, load_loss_kw, rating_kva)
    z_pu, y_pu = _with_core(table, z_pu, rating_kva)
    hv_kv, lv_kv = nominal_kv[table["hv_bus"]], nominal_kv[table["lv_bus"]]
    hv_pu, lv_pu = _tapped_kv(table, "hv") / hv_kv, _tapped_kv(table, "lv") / lv_kv
    shift_rad = np.radians(clock_shift_deg(table) + table["shift_deg"])
    permitted_kva = rating_kva * count * table["rating_factor"]
    return [
        _Sections(
            z_pu * lv_pu**2 / count,
            y_pu / lv_pu**2 * count,
            np.asarray(hv_pu / lv_pu * np.exp(1j * shift_rad), np.complex128),
            _rated_pu(permitted_kva, table["hv_kv"], hv_kv),
            _rated_pu(permitted_kva, table["lv_kv"], lv_kv),
            _rated_power_pu(table, permitted_kva),
        )
    ]


def _three_windings(table: GridTable, nominal_kv: Real) -> list[_Sections]:
    """Each leg runs from its terminal to the star point, which is at 1 p.u. at rated flux."""
    measured_pu = [
        elements.short_circuit_impedance_pu(
            table[f"uk_{a}_{b}_percent"],
            table[f"load_loss_{a}_{b}_kw"],
            np.minimum(table[f"{a}_rating_kva"], table[f"{b}_rating_kva"]),
        )
        for a, b in (("hv", "mv"), ("hv", "lv"), ("mv", "lv"))
    ]
    legs = []
    star_pu = elements.star_impedances_pu(*measured_pu)
    for winding, z_pu in zip(("hv", "mv", "lv"), star_pu, strict=True):
        bus_kv, rating_kva = nominal_kv[table[f"{winding}_bus"]], table[f"{winding}_rating_kva"]
        y_pu, ratio = (
            np.zeros_like(z_pu),
            (_tapped_kv(table, winding) / bus_kv).astype(np.complex128),
        )
        if winding == "hv":
            z_pu, y_pu = _with_core(table, z_pu, rating_kva)
        else:
            ratio *= np.exp(-1j * np.radians(table[f"{winding}_shift_deg"]))
        rating_kva = rating_kva * table["rating_factor"]
        rated_pu = _rated_pu(rating_kva, table[f"{winding}_kv"], bus_kv)
        at_star_pu, power_pu = np.full(len(table), np.inf), _rated_power_pu(table, rating_kva)
        legs.append(_Sections(z_pu, y_pu, ratio, rated_pu, at_star_pu, power_pu))
    return legs


def _generic(table: GridTable, nominal_kv: Real) -> list[_Sections]:
    z_base_ohm, rated_pu = nominal_kv[table["to_bus"]] ** 2, table["rating_kva"] / elements.BASE_KVA
    return [
        _Sections(
            (table["r_ohm"] + 1j * table["x_ohm"]) / z_base_ohm,
            (table["g_us"] + 1j * table["b_us"]) * 1e-6 * z_base_ohm,
            table["ratio"] * np.exp(1j * np.radians(table["shift_deg"])),
            rated_pu,
            rated_pu,
            _rated_power_pu(table, table["rating_kva"]),
        )
    ]


_WITH_RATIO = {
    "transformers": _transformers,
    "three_winding_transformers": _three_windings,
    "branches": _generic,
}
