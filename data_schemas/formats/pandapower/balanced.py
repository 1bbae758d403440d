"""A net as our balanced tables, by the rules of pandapower's `runpp`."""

import numpy as np

from ..records import as_ids
from . import injections, transformers
from .geodata import coordinates
from .net import Net, named_ids
from .switches import add_bus_switches, closed_ends


def add_tables(net: Net) -> None:
    bus = net["bus"]
    net.builder.add(
        "buses", bus, bus_id=as_ids(bus.rows), nominal_kv=bus.required("vn_kv"), **coordinates(net)
    )
    _add_lines(net)
    _add_impedances(net)
    add_bus_switches(net)
    transformers.add_tables(net)
    injections.add_tables(net)


def _add_lines(net: Net) -> None:
    line = net["line"]
    rating_a = 1e3 * line.finite("max_i_ka") * line.number("df", 1)
    same_name = ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km")
    net.builder.add(
        "lines",
        line,
        line_id=as_ids(line.rows),
        from_bus=net.bus(line, "from_bus"),
        to_bus=net.bus(line, "to_bus"),
        **{name: line.required(name) for name in same_name},
        g_us_per_km=line.number("g_us_per_km", 0),
        frequency_hz=net.number("f_hz", net.settings.get("f_hz", 50)),
        rating_a=np.where(rating_a == 0, np.nan, rating_a),
        parallel=line.number("parallel", 1),
        **closed_ends(net, line, "from", "to"),
        in_service=net.in_service(line),
    )


def _add_impedances(net: Net) -> None:
    impedance = net["impedance"]
    running = net.in_service(impedance, "from_bus", "to_bus")
    for forward, back in (("rft", "rtf"), ("xft", "xtf"), ("gf", "gt"), ("bf", "bt")):
        there = impedance.number(f"{forward}_pu", 0)
        impedance.refuse(
            running & (impedance.number(f"{back}_pu", there) != there),
            f"differs from {forward}_pu, which is not modelled",
            "Make them equal",
            f"{back}_pu",
        )
    base_ohm = net.kv(impedance, "to_bus") ** 2 / impedance.required("sn_mva")
    net.builder.add(
        "branches",
        impedance,
        branch_id=named_ids(impedance),
        from_bus=net.bus(impedance, "from_bus"),
        to_bus=net.bus(impedance, "to_bus"),
        r_ohm=impedance.required("rft_pu") * base_ohm,
        x_ohm=impedance.required("xft_pu") * base_ohm,
        g_us=2e6 * impedance.number("gf_pu", 0) / base_ohm,
        b_us=2e6 * impedance.number("bf_pu", 0) / base_ohm,
        in_service=running,
    )
