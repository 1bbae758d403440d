"""Everything that is connected to one bus."""

from typing import Any

import numpy as np

from ...errors import BALANCED_ONLY
from ..records import Flags, Floats, Records, as_ids
from .characteristics import at_step, reactive_limits_mvar
from .net import Net, named_ids
from .switches import busbars

_CONSTANT_POWERS = (
    "motor",
    "sgen",
    "storage",
    "ward",
    "xward",
    "asymmetric_load",
    "asymmetric_sgen",
)


def add_tables(net: Net) -> None:
    _add_sources_and_machines(net)
    _add_loads(net)
    sgen, storage = net["sgen"], net["storage"]
    q_mvar, scale = sgen.required("q_mvar"), 1e3 * sgen.number("scaling", 1)
    if net.option("enforce_q_lims"):
        q_mvar = within(q_mvar, *reactive_limits_mvar(net, sgen))
    net.builder.add(
        "generators",
        sgen,
        generator_id=as_ids(sgen.rows),
        **_at_bus(net, sgen),
        p_kw=scale * _active_power_mw(net, sgen),
        q_kvar=scale * q_mvar,
    )
    # A battery is no customer; it charges at positive power.
    net.builder.add(
        "generators",
        storage,
        generator_id=named_ids(storage),
        **_at_bus(net, storage),
        **{name: -values for name, values in _power(storage).items()},
    )
    for table, key, name in (
        ("loads", "load_id", "asymmetric_load"),
        ("generators", "generator_id", "asymmetric_sgen"),
    ):
        records = net[name]
        phases = [_power(records, f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc"]
        totals = {column: sum(phase[column] for phase in phases) for column in phases[0]}
        net.builder.add(
            table, records, **{key: named_ids(records)}, **_at_bus(net, records), **totals
        )
        if len(records):
            net.builder.warn(
                f"a balanced solve takes {name} as equal in all phases", code=BALANCED_ONLY
            )
    _add_shunts(net)
    _add_wards(net)
    _name_profiles(net)


def _at_bus(net: Net, records: Records) -> dict[str, Any]:
    return {"bus_id": net.bus(records), "in_service": net.in_service(records, "bus")}


def _power(records: Records, p: str = "p_mw", q: str = "q_mvar") -> dict[str, Floats]:
    scale = 1e3 * records.number("scaling", 1)
    return {"p_kw": scale * records.required(p), "q_kvar": scale * records.required(q)}


def within(values: Floats, least: Floats, most: Floats) -> Floats:
    """Return values held to their limits, of which a blank one does not bind."""
    return np.where(values < least, least, np.where(values > most, most, values))


def _active_power_mw(net: Net, records: Records, needed: Flags | bool = True) -> Floats:
    """The limits of a generator hold for its power before `scaling`."""
    p_mw = records.required("p_mw", needed)
    if net.option("enforce_p_lims"):
        return within(p_mw, records.finite("min_p_mw"), records.finite("max_p_mw"))
    return p_mw


def _add_sources_and_machines(net: Net) -> None:
    """An external grid's short-circuit power plays no part in pandapower's load flow."""
    grid, gen = net["ext_grid"], net["gen"]
    net.builder.add(
        "sources",
        grid,
        source_id=as_ids(grid.rows),
        **_at_bus(net, grid),
        voltage_pu=grid.required("vm_pu"),
        angle_deg=grid.number("va_degree", 0) if net.option("calculate_voltage_angles") else 0,
    )
    slack, common = gen.flag("slack", False), _at_bus(net, gen)
    common["voltage_pu"] = gen.required("vm_pu")
    net.builder.add("sources", gen, slack, source_id=named_ids(gen), **common)
    least_mvar, most_mvar = reactive_limits_mvar(net, gen)
    net.builder.add(
        "generators",
        gen,
        ~slack,
        generator_id=named_ids(gen),
        **common,
        p_kw=1e3 * _active_power_mw(net, gen, ~slack) * gen.number("scaling", 1),
        q_min_kvar=1e3 * least_mvar,
        q_max_kvar=1e3 * most_mvar,
        q_limited=bool(net.option("enforce_q_lims")),
    )


def _add_loads(net: Net) -> None:
    load, motor = net["load"], net["motor"]
    share = 0.01 if net.option("voltage_depend_loads") else 0
    shares = {
        f"{part}_{model}_share": share
        * load.number(f"const_{code}_{part}_percent", load.number(f"const_{code}_percent", 0))
        for part in "pq"
        for model, code in (("impedance", "z"), ("current", "i"))
    }
    dependent = np.any([values != 0 for values in shares.values()], axis=0)
    net.builder.add("loads", load, load_id=as_ids(load.rows), **_at_bus(net, load), **_power(load))
    if dependent.any():
        net.builder.annotate("loads", load, model=np.where(dependent, "zip", "power"), **shares)
        _warn_of_mixed_shares(net, np.array(list(shares.values())))

    p_kw = 1e3 * motor.required("pn_mech_mw") * motor.number("scaling", 1)
    p_kw *= motor.number("loading_percent", 100) / motor.number("efficiency_percent", 100)
    cos_phi = motor.required("cos_phi")
    motor.refuse((cos_phi <= 0) | (cos_phi > 1), "is not in (0, 1]", "Correct it", "cos_phi")
    net.builder.add(
        "loads",
        motor,
        load_id=named_ids(motor),
        **_at_bus(net, motor),
        p_kw=p_kw,
        q_kvar=np.abs(p_kw) * np.tan(np.arccos(cos_phi)),
    )


def _warn_of_mixed_shares(net: Net, shares: Floats) -> None:
    """pandapower gives all of the power at a busbar the mean shares of its loads."""
    load, busbar = net["load"], busbars(net)

    def busbars_of(records: Records) -> np.ndarray:
        at = records.related("bus", net["bus"].rows, busbar, -1)
        return np.where(net.in_service(records, "bus"), at, -1)

    at = busbars_of(load)
    _, first, own = np.unique(at, return_index=True, return_inverse=True)
    mixed = [at[(shares != shares[:, first[own]]).any(axis=0)]]
    mixed += [busbars_of(net[name]) for name in _CONSTANT_POWERS]
    load.warn(
        shares.any(axis=0) & (at >= 0) & np.isin(at, np.concatenate(mixed)),
        "its const_z and const_i shares hold for this load alone, whereas pandapower applies the "
        "mean of the loads' shares to all of the power at its bus",
        "Expect a small difference from pandapower",
        code="mixed_shares",
    )


def _name_profiles(net: Net) -> None:
    """SimBench names a profile for each element, which for a load stands for two columns."""
    for table, name, suffixes in (
        ("loads", "load", {"profile": "_pload", "q_profile": "_qload"}),
        *(("generators", name, {"profile": ""}) for name in ("sgen", "gen", "storage")),
    ):
        records = net[name]
        if any(profiles := records.text("profile")):
            for column, suffix in suffixes.items():
                names = [profile + suffix if profile else None for profile in profiles]
                net.builder.annotate(table, records, **{column: names})


def _add_shunts(net: Net) -> None:
    shunt = net["shunt"]
    tabulated = shunt.flag("step_dependency_table", False) & shunt.flag("in_service", True)
    steps, kv = shunt.number("step", 1), net.kv(shunt)
    p_mw, q_mvar = (
        at_step(net, shunt, tabulated, "step", name, steps * shunt.required(name, ~tabulated))
        for name in ("p_mw", "q_mvar")
    )
    scale = 1e3 * (kv / shunt.number("vn_kv", kv)) ** 2
    net.builder.add(
        "shunts",
        shunt,
        shunt_id=as_ids(shunt.rows),
        **_at_bus(net, shunt),
        p_kw=scale * p_mw,
        q_kvar=scale * q_mvar,
    )


def _add_wards(net: Net) -> None:
    """A ward is a load and a shunt. An extended one adds a held voltage behind an impedance."""
    for ward in (net["ward"], net["xward"]):
        ids, common = named_ids(ward), _at_bus(net, ward)
        net.builder.add("loads", ward, load_id=ids, **common, **_power(ward, "ps_mw", "qs_mvar"))
        net.builder.add("shunts", ward, shunt_id=ids, **common, **_power(ward, "pz_mw", "qz_mvar"))
    ward = net["xward"]
    ids, running = named_ids(ward), net.in_service(ward, "bus")
    net.builder.add("buses", ward, bus_id=ids, nominal_kv=net.kv(ward))
    net.builder.add(
        "branches",
        ward,
        branch_id=ids,
        from_bus=net.bus(ward),
        to_bus=ids,
        r_ohm=ward.required("r_ohm"),
        x_ohm=ward.required("x_ohm"),
        in_service=running,
    )
    net.builder.add(
        "generators",
        ward,
        generator_id=ids,
        bus_id=ids,
        p_kw=0,
        voltage_pu=ward.required("vm_pu"),
        in_service=running,
    )
