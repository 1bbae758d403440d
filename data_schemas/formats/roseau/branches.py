"""Lines, switches and transformers."""

import re
from typing import Any

import numpy as np

from ...conductors import NEUTRAL, PHASES, Conductors, conductors_text
from ..rows import line_cells
from .items import Item
from .network import SQRT3, Network

# The format gives admittances, so any frequency turns them into the same result.
_HERTZ = 50
_GROUP = re.compile(r"(D|YN?|ZN?)(d|yn?|zn?)(\d|1[01])|I(ii?)([06])")


def add_lines(network: Network) -> None:
    types: dict[tuple[str, Conductors], dict[str, Any]] = {}
    for name, line in network.lists["lines"].items():
        kind = line.target("params_id", network.lists["lines_params"], "lines_params")
        conductors = _conductors(network, line)
        if (kind.text(), conductors) not in types:
            types[kind.text(), conductors] = _line_type(kind, conductors)
        cells = types[kind.text(), conductors]
        if "rating_a" in cells and line.has("max_loading"):
            cells = cells | {"rating_a": cells["rating_a"] * line.positive("max_loading")}
        if name in network.routes:
            cells = cells | {"route_wkt": network.routes[name]}
        ends, km = _ends(network, line), float(line.numbers("length"))
        network.rows.add("lines", line.place, line_id=name, length_km=km, **ends, **cells)


def _conductors(network: Network, link: Item) -> Conductors:
    network.conductors(link, "2")
    return network.conductors(link, "1")


def _ends(network: Network, link: Item) -> dict[str, str]:
    return {"from_bus": network.bus(link, "1"), "to_bus": network.bus(link, "2")}


def _line_type(kind: Item, conductors: Conductors) -> dict[str, Any]:
    size = len(conductors)
    z_ohm = kind.matrix("z_line", size)
    y_s = kind.matrix("y_shunt", size) if kind.has("y_shunt") else 0 * z_ohm
    cells = line_cells(conductors, conductors, z_ohm, y_s, _HERTZ)
    if kind.has("ampacities"):
        amperes = kind.numbers("ampacities", size)
        cells["rating_a"] = amperes[np.isin(conductors, PHASES)].min()
    return cells


def add_switches(network: Network) -> None:
    """A switch in only some of the conductors that both buses have is a line of no length."""
    for name, switch in network.lists["switches"].items():
        conductors, ends = _conductors(network, switch), _ends(network, switch)
        if not isinstance(closed := switch.data.get("closed", True), bool):
            raise switch.error("closed", "is neither true nor false")
        if all(network.lists["buses"][bus].phases() == conductors for bus in ends.values()):
            network.rows.add("switches", switch.place, switch_id=name, closed=closed, **ends)
            continue
        nothing = np.zeros((len(conductors),) * 2, complex)
        cells = line_cells(conductors, conductors, nothing, nothing, _HERTZ) | ends
        cells |= {"line_id": f"switch.{name}", "length_km": 0, "in_service": closed}
        network.rows.add("lines", switch.place, **cells)


def add_transformers(network: Network) -> None:
    """The tap multiplies the ratio, and leaves z2 (low side) and ym (high side) as they are."""
    for name, unit in network.lists["transformers"].items():
        kind = unit.target("params_id", network.lists["transformers_params"], "the parameters")
        if not (group := _GROUP.fullmatch(kind.text("vg"))):
            raise kind.error("vg", "is not a vector group")
        high, low = (network.conductors(unit, side) for side in ("_hv", "_lv"))
        va, hv_v, lv_v = (kind.positive(key) for key in ("sn", "uhv", "ulv"))
        tap = unit.positive("tap") if unit.has("tap") else 1.0
        z_pu, core_pu = _per_unit(kind, group, va, hv_v, lv_v)
        core_pu /= tap**2
        if z_pu.imag < 0 or core_pu.imag > 0:
            raise kind.error(
                "z2" if z_pu.imag < 0 else "ym", "is capacitive, which is not modelled"
            )
        cells = {
            "transformer_id": name,
            "hv_bus": network.bus(unit, "_hv"),
            "lv_bus": network.bus(unit, "_lv"),
            "hv_kv": _kv(hv_v, high),
            "no_load_loss_kw": core_pu.real * va / 1e3,
            "no_load_current_percent": 100 * abs(core_pu),
            "core_side": "hv",
            "tap_step_percent": 1,
            "tap_position": 100 * (1 / tap - 1),
        }
        if group[4] == "ii":
            _add_centre_tapped(network, unit, cells, va / 1e3, lv_v, z_pu, group[5] == "6")
            continue
        cells |= {"rating_kva": va / 1e3, "lv_kv": _kv(lv_v, low)}
        cells |= {"uk_percent": 100 * abs(z_pu), "load_loss_kw": z_pu.real * va / 1e3}
        if group[4]:
            _check_count(unit, high, low, 2, 2)
            cells["hv_phases"] = conductors_text(high)
            cells["lv_phases"] = conductors_text(low[::-1] if group[5] == "6" else low)
        else:
            cells |= _three_phase(unit, group, high, low)
            # No zero sequence lies across a delta winding, and so none across its core.
            on_star = group[1] != "D"
            cells["no_load_current_zero_percent"] = cells["no_load_current_percent"] * on_star
            cells["no_load_loss_zero_kw"] = cells["no_load_loss_kw"] * on_star
        network.rows.add("transformers", unit.place, **cells)


def _per_unit(
    kind: Item, group: re.Match[str], va: float, hv_v: float, lv_v: float
) -> tuple[complex, complex]:
    """Return the series impedance and the core's admittance.

    Where the no-load and short-circuit tests are given, Roseau Load Flow does not read z2 and ym.
    """
    if not kind.has("p0"):
        z_pu = complex(kind.complexes("z2")) * va / lv_v**2 / (3 if group[2] == "d" else 1)
        return z_pu, complex(kind.complexes("ym")) * hv_v**2 / va * (3 if group[1] == "D" else 1)
    p0, i0, psc, vsc = (float(kind.numbers(key)) for key in ("p0", "i0", "psc", "vsc"))
    r_pu, g_pu = psc / va, p0 / va
    x_pu, b_pu = (max(size**2 - real**2, 0) ** 0.5 for size, real in ((vsc, r_pu), (i0, g_pu)))
    return complex(r_pu, x_pu), complex(g_pu, -b_pu)


def _kv(volts: float, conductors: Conductors) -> float:
    return volts / 1e3 * (SQRT3 if conductors[1:] == (NEUTRAL,) else 1)


def _check_count(unit: Item, high: Conductors, low: Conductors, *counts: int) -> None:
    for side, conductors, count in zip(("hv", "lv"), (high, low), counts, strict=True):
        if len(conductors) != count or (count > 2 and conductors[2] not in (PHASES[2], NEUTRAL)):
            raise unit.error(f"phases_{side}", "do not suit its vector group")


def _three_phase(
    unit: Item, group: re.Match[str], high: Conductors, low: Conductors
) -> dict[str, Any]:
    """Only a star point that is among the phases is brought out, whatever the group says."""
    cells: dict[str, Any] = {"z0_z1_ratio": 1}
    letters = []
    for side, conductors, letter in (("hv", high, group[1][0]), ("lv", low, group[2][0])):
        if conductors[:3] != PHASES or (letter in "Dd" and conductors != PHASES):
            raise unit.error(f"phases_{side}", "do not suit its vector group")
        letters.append(letter + "n" * (conductors != PHASES))
        cells[f"{side}_phases"] = None if conductors == PHASES else conductors_text(conductors)
    return cells | {"vector_group": f"{letters[0].upper()}{letters[1]}{group[3]}"}


def _add_centre_tapped(
    network: Network,
    unit: Item,
    cells: dict[str, Any],
    kva: float,
    lv_v: float,
    z_pu: complex,
    is_reversed: bool,
) -> None:
    """Each half of the low side has half the voltage and half of z2."""
    high, low = (network.conductors(unit, side) for side in ("_hv", "_lv"))
    _check_count(unit, high, low, 2, 3)
    if low[2] != NEUTRAL:
        raise unit.error("phases_lv", "lack the neutral of their bus")
    first, second = low[1::-1] if is_reversed else low[:2]
    cells |= {"mv_bus": cells["lv_bus"], "hv_phases": conductors_text(high), "hv_rating_kva": kva}
    for side, ends in (("mv", (first, NEUTRAL)), ("lv", (NEUTRAL, second))):
        cells[f"{side}_phases"] = conductors_text(ends)
        cells |= {f"{side}_kv": SQRT3 * lv_v / 2e3, f"{side}_rating_kva": kva / 2}
    for pair, z in (("hv_mv", z_pu), ("hv_lv", z_pu), ("mv_lv", 2 * z_pu)):
        cells |= {f"uk_{pair}_percent": 100 * abs(z), f"load_loss_{pair}_kw": z.real * kva / 2}
    network.rows.add("three_winding_transformers", unit.place, **cells)
