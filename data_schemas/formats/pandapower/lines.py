"""Lines and impedances."""

import numpy as np

from ..records import Floats, Records, as_ids
from .net import Net, named_ids
from .switches import closed_ends, is_neglected, joins_levels

# pandapower's temperature coefficient for a net without the column `alpha`.
_ALPHA_PER_KELVIN = 4e-3


def add_tables(net: Net) -> None:
    _add_lines(net, net["line"])
    _add_impedances(net, net["impedance"])


def _add_lines(net: Net, line: Records) -> None:
    """A line that no real cable can be, as in a reduced grid, becomes a generic branch."""
    km, circuits = line.required("length_km"), line.number("parallel", 1)
    per_km = {
        "r_ohm_per_km": line.required("r_ohm_per_km") * _warming(net, line),
        "x_ohm_per_km": line.required("x_ohm_per_km"),
        "c_nf_per_km": line.required("c_nf_per_km"),
        "g_us_per_km": line.number("g_us_per_km", 0),
    }
    r, x, c, g = per_km.values()
    frequency_hz = net.number("f_hz", net.settings.get("f_hz", 50))
    rating_a = 1e3 * line.finite("max_i_ka") * line.number("df", 1)
    rating_a[rating_a == 0] = np.nan
    running = net.in_service(line) & ~is_neglected(net, line, "from", "to")
    common = {
        "from_bus": net.bus(line, "from_bus"),
        "to_bus": net.bus(line, "to_bus"),
        **closed_ends(net, line),
        "in_service": running,
    }
    generic = joins_levels(net, line, running, "from_bus", "to_bus")
    for name in ("r_ohm_per_km", "c_nf_per_km", "g_us_per_km"):
        warn_of_negative(line, name, per_km[name] < 0)
        generic |= per_km[name] < 0
    line.warn(
        running & (km * np.hypot(r, x) == 0),
        "this line has no impedance, so it is an ideal link",
        "Give its length and impedance if it is a cable",
        code="ideal_link",
    )
    net.builder.add(
        "lines",
        line,
        ~generic,
        line_id=as_ids(line.rows),
        **common,
        length_km=km,
        **per_km,
        frequency_hz=frequency_hz,
        rating_a=rating_a,
        parallel=circuits,
    )
    # pandapower takes a line's ohms at the voltage of its start, and a branch has them at its end.
    from_kv, to_kv = net.kv(line, "from_bus"), net.kv(line, "to_bus")
    series, shunt = km / circuits * (to_kv / from_kv) ** 2, km * circuits * (from_kv / to_kv) ** 2
    net.builder.add(
        "branches",
        line,
        generic,
        branch_id=named_ids(line),
        **common,
        r_ohm=r * series,
        x_ohm=x * series,
        g_us=g * shunt,
        b_us=2e-3 * np.pi * frequency_hz * c * shunt,
        rating_kva=3**0.5 * np.minimum(from_kv, to_kv) * rating_a * circuits,
    )


def warn_of_negative(records: Records, column: str, where: np.ndarray) -> None:
    records.warn(
        where & records.flag("in_service", True),
        f"is negative, as no real {records.name} has it, and is solved as it stands in a generic "
        f"branch named '{records.name}' and its index",
        "Check the sign, unless this is the equivalent of a larger grid",
        column,
        code="negative",
    )


def _warming(net: Net, line: Records) -> Floats | float:
    """Return the resistance over that at 20 °C."""
    if not net.option("consider_line_temperature"):
        return 1.0
    alpha = line.number("alpha", 0 if "alpha" in line else _ALPHA_PER_KELVIN)
    celsius = line.required("temperature_degree_celsius", line.flag("in_service", True))
    return 1 + alpha * np.nan_to_num(celsius - 20)


def _add_impedances(net: Net, impedance: Records) -> None:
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
