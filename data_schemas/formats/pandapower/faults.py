"""What pandapower's `calc_sc` reads besides, added to the balanced tables.

None of it may stand in the way of a load flow. A value that cannot be used is left blank, so that
`short-circuit` names it as missing, and what is not modelled makes only that command refuse.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...errors import InputError
from ...tables import TABLES
from ...tables.faults import CASES
from ..records import Flags, Floats, Records
from ..windings import from_magnitude
from .net import Net
from .transformers import is_generic

_Refusal = tuple[Records, Flags, str]
_SHOWN_ROWS = 5


def add_columns(net: Net) -> None:
    try:
        _add_sources(net)
        _add_generators(net)
        _add_motors(net, net["motor"])
        _add_transformers(net, net["trafo"])
        _annotate(net, "lines", net["line"], end_temperature_c=net["line"].finite("endtemp_degree"))
        reasons = {
            "no_short_circuit": _as_text(_unmodelled(net)),
            "no_earth_fault": _as_text(_unmodelled_to_earth(net)),
        }
    except InputError as error:
        reasons = {"no_short_circuit": str(error).rstrip(".")}
    for name in ("ext_grid", "gen"):
        net.builder.annotate("sources", net[name], **{k: v for k, v in reasons.items() if v})


def _annotate(net: Net, table: str, records: Records, **columns: Floats) -> None:
    """Values outside a column's range become blank, and wholly blank columns are left out."""
    given: dict[str, Any] = {}
    for name, values in columns.items():
        column, usable = TABLES[table].by_name[name], np.isfinite(values)
        for bound, holds in (
            (column.above, np.greater),
            (column.at_least, np.greater_equal),
            (column.at_most, np.less_equal),
        ):
            if bound is not None:
                usable &= holds(values, bound)
        if usable.any():
            given[name] = np.where(usable, values, np.nan)
    net.builder.annotate(table, records, **given)


def _add_sources(net: Net) -> None:
    grid, theirs = net["ext_grid"], {"r_x": "rx", "x0_x": "x0x", "r0_x0": "r0x0"}
    for case in CASES:
        columns = {f"fault_{case}_{k}_ratio": grid.finite(f"{v}_{case}") for k, v in theirs.items()}
        columns[f"fault_{case}_mva"] = grid.finite(f"s_sc_{case}_mva")
        _annotate(net, "sources", grid, **columns)


def _add_generators(net: Net) -> None:
    gen, sgen = net["gen"], net["sgen"]
    for table in ("sources", "generators"):
        _annotate(
            net,
            table,
            gen,
            machine_kva=1e3 * gen.finite("sn_mva"),
            machine_kv=gen.finite("vn_kv"),
            subtransient_x_pu=gen.finite("xdss_pu"),
            stator_r_ohm=gen.finite("rdss_ohm"),
            machine_cos_phi=gen.finite("cos_phi"),
            machine_voltage_percent=gen.finite("pg_percent"),
        )
    net.builder.annotate("generators", gen, fault_model="synchronous")
    rotates = sgen.text("generator_type") == "async"
    _annotate(
        net,
        "generators",
        sgen,
        machine_kva=1e3 * sgen.finite("sn_mva"),
        fault_current_ratio=np.where(rotates, sgen.finite("lrc_pu"), sgen.finite("k")),
        fault_r_x_ratio=np.where(rotates, sgen.finite("rx"), np.nan),
    )
    model = np.select(
        [rotates, sgen.flag("current_source", True)], ["asynchronous", "auto"], "none"
    )
    if (model != "auto").any():
        net.builder.annotate("generators", sgen, fault_model=model)
    for name in ("storage", "asymmetric_sgen"):
        net.builder.annotate("generators", net[name], fault_model="none")


def _add_motors(net: Net, motor: Records) -> None:
    kw_per_kva = motor.finite("efficiency_n_percent") / 100 * motor.finite("cos_phi_n")
    net.builder.annotate("loads", motor, motor=True)
    _annotate(
        net,
        "loads",
        motor,
        machine_kva=1e3 * motor.finite("pn_mech_mw") / kw_per_kva,
        machine_kv=motor.finite("vn_kv"),
        fault_current_ratio=motor.finite("lrc_pu"),
        fault_r_x_ratio=motor.finite("rx"),
    )


def _add_transformers(net: Net, trafo: Records) -> None:
    # A zero-sequence value of 0 stands for that of the positive sequence.
    vk0, vkr0 = (
        np.where(zero == 0, trafo.finite(f"{name}_percent"), zero)
        for name in ("vk", "vkr")
        for zero in [trafo.finite(f"{name}0_percent")]
    )
    z_0, r_x = from_magnitude(vk0, vkr0), trafo.number("mag0_rx", 0)
    core_x = vk0 * trafo.finite("mag0_percent") / 100 / np.hypot(r_x, 1)
    _annotate(
        net,
        "transformers",
        trafo,
        fault_r0_percent=np.real(z_0),
        fault_x0_percent=np.imag(z_0),
        fault_core_r0_percent=core_x * r_x,
        fault_core_x0_percent=core_x,
        fault_hv_share=trafo.finite("si0_hv_partial"),
    )
    gen = net["gen"]
    named = gen.finite("power_station_trafo")[net.in_service(gen, "bus")]
    if (unit := trafo.flag("power_station_unit", False) | np.isin(trafo.rows, named)).any():
        on_load = trafo.flag("oltc", False)
        net.builder.annotate(
            "transformers", trafo, power_station_unit=unit, unit_on_load_taps=on_load
        )
        # pandapower multiplies by 1 − pt, and takes the highest tap where pt is blank.
        steps = trafo.finite("tap_max") - trafo.finite("tap_neutral")
        rise = -trafo.number("pt_percent", -steps * trafo.finite("tap_step_percent"))
        _annotate(net, "transformers", trafo, unit_tap_percent=np.where(unit, rise, np.nan))


def _is_off_neutral(trafo: Records, prefix: str) -> Flags:
    return np.abs(trafo.finite(f"{prefix}_pos") - trafo.finite(f"{prefix}_neutral")) > 0


def _unmodelled(net: Net) -> Iterator[_Refusal]:
    """The tables hold these as a load flow sees them, from which the nameplate cannot be had."""
    trafo, trafo3w, sgen, ward = (net[name] for name in ("trafo", "trafo3w", "sgen", "ward"))
    if len(trafo):
        yield trafo, is_generic(net, trafo), "a negative value"
    yield trafo, trafo.number("df", 1) != 1, "a df other than 1"
    yield trafo, _is_off_neutral(trafo, "tap2"), "a second tap changer off neutral"
    for table in (trafo, trafo3w):
        yield table, table.flag("tap_dependency_table", False), "a tap_dependency_table"
    at_star = trafo3w.flag("tap_at_star_point", False) & _is_off_neutral(trafo3w, "tap")
    yield trafo3w, at_star, "a tap at the star point off neutral"
    kind = sgen.text("generator_type")
    yield sgen, kind == "async_doubly_fed", "the generator_type async_doubly_fed"
    twice = (kind == "async") & sgen.flag("current_source", True)
    yield sgen, twice, "both the generator_type async and current_source"
    yield ward, np.hypot(ward.finite("pz_mw"), ward.finite("qz_mvar")) > 0, "an impedance"
    yield net["xward"], np.ones(len(net["xward"]), bool), "an impedance"
    if net.option("consider_line_temperature"):
        warm = net["line"].finite("temperature_degree_celsius") != 20
        yield net["line"], warm, "consider_line_temperature"


def _unmodelled_to_earth(net: Net) -> Iterator[_Refusal]:
    trafo, trafo3w, impedance = net["trafo"], net["trafo3w"], net["impedance"]
    zigzag = np.array([group[:1] in ("Z", "z") for group in trafo.text("vector_group")], bool)
    yield trafo, zigzag, "a zigzag hv winding"
    yield trafo3w, np.ones(len(trafo3w), bool), "the zero sequence of three windings"
    differs = [
        impedance.number(f"{part}0_pu", own) != own
        for part in ("rft", "xft", "rtf", "xtf")
        for own in [impedance.number(f"{part}_pu", 0)]
    ]
    yield impedance, np.any(differs, axis=0), "a zero sequence of its own"


def _as_text(refusals: Iterator[_Refusal]) -> str:
    texts = []
    for records, where, what in refusals:
        if len(rows := records.rows[where & records.flag("in_service", True)]):
            shown = ", ".join(map(str, rows[:_SHOWN_ROWS])) + ", ..." * (len(rows) > _SHOWN_ROWS)
            texts.append(f"{records.name} {shown} with {what}")
    return "; ".join(texts)
