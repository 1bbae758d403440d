"""Our tables as power-grid-model's components, so that it gives our balanced result."""

import numpy as np

from ...grid import Grid, GridTable
from ...tables.controls import INVERTER_MARKS
from ..records import Floats
from .balanced import IDEAL_SOURCE_VA, LOAD_TYPES, OMEGA
from .blocks import Block, Blocks, refuse
from .transformer_components import add_transformers

# It has no ideal branch, and gives its own links about this impedance, at 1 MVA.
_LEAST_IMPEDANCE_PU = 1e-8
_EXPONENTS = {"power": 0, "impedance": 2, "current": 1}


def components(grid: Grid) -> list[Block]:
    _refuse_controls(grid)
    out = Blocks(grid)
    sources, switches, shunts = grid["sources"], grid["switches"], grid["shunts"]
    out.add(
        "source",
        sources,
        node=out.node(sources),
        status=sources["in_service"],
        u_ref=sources["voltage_pu"],
        u_ref_angle=np.radians(sources["angle_deg"]),
        sk=np.fmin(1e6 * sources["short_circuit_mva"], IDEAL_SOURCE_VA),
        rx_ratio=sources["r_x_ratio"],
    )
    out.add(
        "link",
        switches,
        from_node=out.node(switches, "from_bus"),
        to_node=out.node(switches, "to_bus"),
        from_status=switches["closed"],
        to_status=switches["closed"],
    )
    share = np.fmin(shunts["steps_on"] / shunts["steps"], 1)
    siemens_per_kw = 1e3 * share / out.volts(shunts) ** 2
    out.add(
        "shunt",
        shunts,
        node=out.node(shunts),
        status=shunts["in_service"],
        g1=shunts["p_kw"] * siemens_per_kw,
        b1=-shunts["q_kvar"] * siemens_per_kw,
    )
    _add_lines(out, grid["lines"])
    _add_generic_branches(out, grid["branches"])
    add_transformers(out)
    _add_appliances(out, "sym_load", grid["loads"])
    _add_appliances(out, "sym_gen", grid["generators"])
    return out.blocks


def _series(r_ohm: Floats, x_ohm: Floats, volts: Floats) -> dict[str, Floats]:
    least_ohm = _LEAST_IMPEDANCE_PU * volts**2 / 1e6
    return {"r1": r_ohm, "x1": np.where((r_ohm == 0) & (x_ohm == 0), least_ohm, x_ohm)}


def _add_lines(out: Blocks, lines: GridTable) -> None:
    """A line with conductance but no capacitance has no loss angle, and is a generic branch."""
    km, count, volts = lines["length_km"], lines["parallel"], out.volts(lines, "to_bus")
    r_ohm, x_ohm = (lines[f"{part}_ohm_per_km"] * km / count for part in "rx")
    common = out.ends(lines) | _series(r_ohm, x_ohm, volts)
    g = 1e-6 * lines["g_us_per_km"] * km * count
    b = 2e-9 * np.pi * lines["frequency_hz"] * lines["c_nf_per_km"] * km * count
    rating_a, generic = lines["rating_a"] * count, (b == 0) & (g != 0)
    tan = g / np.where(b == 0, 1, b)
    out.add("line", lines, ~generic, **common, c1=b / OMEGA, tan1=tan, i_n=rating_a)
    out.add("generic_branch", lines, generic, **common, g1=g, b1=b, sn=3**0.5 * volts * rating_a)


def _refuse_controls(grid: Grid) -> None:
    controls, regulators = grid["capacitor_controls"], grid["tap_regulators"]
    refuse(controls, controls["in_service"], "a capacitor to switch")
    refuse(regulators, regulators["in_service"] & (regulators["control_bus"] >= 0), "a control_bus")
    generators = grid["generators"]
    for column in INVERTER_MARKS:
        given = generators["in_service"] & ~np.isnan(generators[column])
        refuse(generators, given, f"an inverter's {column}")


def _add_generic_branches(out: Blocks, branches: GridTable) -> None:
    out.add(
        "generic_branch",
        branches,
        **out.ends(branches),
        **_series(branches["r_ohm"], branches["x_ohm"], out.volts(branches, "to_bus")),
        g1=1e-6 * branches["g_us"],
        b1=1e-6 * branches["b_us"],
        k=branches["ratio"],
        theta=np.radians(branches["shift_deg"]),
        sn=1e3 * branches["rating_kva"],
    )


def _shares(table: GridTable, part: str) -> dict[str, Floats]:
    """Return the share of P or Q that is of each of the three load types."""
    exponential, exponent = table.is_choice("model", "exponential"), table[f"{part}_exponent"]
    refuse(table, exponential & ~np.isin(exponent, (0, 1, 2)), "an exponent other than 0, 1 or 2")
    shares = {
        model: table.is_choice("model", model)
        + table.is_choice("model", "zip") * table[f"{part}_{model}_share"]
        + exponential * (exponent == _EXPONENTS[model])
        for model in ("impedance", "current")
    }
    return shares | {"power": 1 - shares["impedance"] - shares["current"]}


def _add_appliances(out: Blocks, kind: str, table: GridTable) -> None:
    """One that mixes the load types becomes a component for each."""
    p_shares, q_shares = _shares(table, "p"), _shares(table, "q")
    first_ids = np.full(len(table), -1)
    for code, model in enumerate(LOAD_TYPES):
        ids = out.add(
            kind,
            table,
            (p_shares[model] != 0) | (q_shares[model] != 0),
            node=out.node(table),
            status=table["in_service"],
            type=code,
            p_specified=1e3 * table["p_kw"] * p_shares[model],
            q_specified=1e3 * table["q_kvar"] * q_shares[model],
        )
        first_ids = np.where(first_ids < 0, ids, first_ids)
    if kind == "sym_gen":
        out.add(
            "voltage_regulator",
            table,
            ~np.isnan(table["voltage_pu"]),
            regulated_object=first_ids,
            status=table["in_service"],
            u_ref=table["voltage_pu"],
            q_min=np.where(table["q_limited"], 1e3 * table["q_min_kvar"], np.nan),
            q_max=np.where(table["q_limited"], 1e3 * table["q_max_kvar"], np.nan),
        )
