"""The current limits of PV systems, and the volt-var and volt-watt curves of inverter controls."""

from typing import Any

import numpy as np

from ...conductors import EARTH
from ...tables.controls import P_CURVE, Q_CURVE
from .circuit import Circuit
from .controls import acting
from .elements import Element, NotModelled
from .objects import Objects

# OpenDSS carries a curve's first and last line on. Here they are followed over these voltages.
_SPAN_PU = (0.1, 2.0)
_CLOSE = 1e-9
_OF_THE_CONTROL = "Disable its InvControl, or take it off the list"


def inverter_cells(circuit: Circuit, unit: Element, kva: np.ndarray) -> dict[str, Any]:
    """Return what a generator's row gains from its current limit or its inverter control."""
    if unit.kind == "generator":
        return {}
    numbers = unit.objects.computed("control", lambda units: _control_numbers(circuit, units))
    number, is_constant = unit.same(numbers[unit.index]), unit.number("model") == 1
    is_limited = is_constant and unit.flag("limitcurrent")
    if is_limited and unit.phases == 1 and unit.text("conn") == "delta":
        raise NotModelled("a current limit as a single-phase delta", "Write conn=wye")
    if number >= 0:
        if is_limited or not is_constant or unit.kind == "storage":
            what = "an InvControl beside storage, a current limit or another model than 1"
            raise NotModelled(what, _OF_THE_CONTROL)
        control = circuit.elements["invcontrol"].single(number)
        try:
            return _curves(circuit, control, unit, kva)
        except NotModelled as stop:
            raise NotModelled(f"{stop.args[0]} ({control.full_name})", stop.args[1]) from None
    # Storage keeps its voltage range, outside which it draws less than the limit anyway.
    if not is_limited or unit.kind == "storage":
        return {}
    lowest_pu = unit.each("vminpu")
    limit_pu = np.divide(1, lowest_pu, out=np.full(len(lowest_pu), np.nan), where=lowest_pu > 0)
    return {"max_current_pu": limit_pu, "v_min_pu": None, "v_max_pu": None}


def _control_numbers(circuit: Circuit, units: Objects) -> np.ndarray:
    """Return each unit's inverter control, or −1. One with no list has all units."""
    numbers = np.full(len(units), -1)
    row = {f"{units.kind}.{name}": at for at, name in enumerate(units.names.tolist())}
    for control in acting(circuit, "invcontrol"):
        listed = control.text("derlist").strip("[]() ").replace(",", " ").split()
        own = [row[name] for name in listed or row if name in row]
        if (numbers[own] >= 0).any():
            circuit.refuse(control, "a unit that another InvControl has too", "Use a CombiMode")
        numbers[own] = control.index[0]
    return numbers


def _curves(circuit: Circuit, control: Element, unit: Element, kva: np.ndarray) -> dict[str, Any]:
    mode = control.text("combimode") or control.text("mode")
    has_q, has_p = mode in ("voltvar", "vv_vw"), mode in ("voltwatt", "vv_vw")
    rating_kva, is_delta = unit.each("kva"), unit.text("conn") == "delta"
    is_full = np.abs(kva) >= rating_kva * (1 - _CLOSE)
    unmodelled = {
        f"an InvControl in the mode {mode or 'none'}": not (has_q or has_p),
        "an InvControl that measures to earth, where it is not connected": (
            unit.phases < 3 if is_delta else unit.nodes[0][-1] != EARTH
        ),
        "a volt-var curve and a least power for it": has_q
        and (
            unit.flag("varfollowinverter")
            or unit.number("%pminnovars") > 0
            or unit.number("%pminkvarmax") > 0
        ),
        "an InvControl and PFPriority": unit.flag("pfpriority"),
        "an InvControl and a power factor of its own": unit.same(
            (np.imag(kva) != 0) & (is_full | (not has_q))
        ),
        "an InvControl that an earlier Solve has run": circuit.script.has_solved,
    }
    for what, present in unmodelled.items():
        if present:
            raise NotModelled(what, _OF_THE_CONTROL)
    if is_delta:
        problem = "measures between its phases for its InvControl, and in OpenDSS to earth"
        circuit.warn(unit, problem, code="ignored")
    cells: dict[str, Any] = {
        "inverter_kva": rating_kva,
        "power_priority": "active" if unit.flag("wattpriority") else "reactive",
    }
    if has_q:
        voltages_pu, low, high = _q_curve(*_points(circuit, control.text("vvc_curve1"), -1))
        most, least = unit.each("kvarmax"), unit.each("kvarmaxabs")
        of_limits = control.text("refreactivepower") == "varmax"
        cells |= dict(zip(Q_CURVE, voltages_pu, strict=True)) | {
            "q_kvar": 0,
            "q_base": "rating" if of_limits else "headroom",
            "q_low_share": low * most / rating_kva if of_limits else low,
            "q_high_share": high * least / rating_kva if of_limits else high,
            "q_min_kvar": -least,
            "q_max_kvar": most,
        }
    if has_p:
        *voltages_pu, high = _p_curve(*_points(circuit, control.text("voltwatt_curve"), 0))
        allowed_kw = unit.each("pmpp") * unit.each("%pmpp") / 100
        bases = {"pmpppu": unit.each("pmpp"), "pctpmpppu": allowed_kw, "kvaratingpu": rating_kva}
        base_kw = bases.get(control.text("voltwattyaxis"))
        if base_kw is None and unit.same(is_full | (np.real(kva) >= allowed_kw * (1 - _CLOSE))):
            what = "a volt-watt curve on the available power, which its kVA or %Pmpp limits"
            raise NotModelled(what, "Choose another VoltWattYAxis")
        cells |= dict(zip(P_CURVE, voltages_pu, strict=True))
        cells |= {"p_high_share": high, "p_base_kw": base_kw}
    return cells


def _points(circuit: Circuit, name: str, least: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a curve held between `least` and 1, with a point wherever it meets those or 0."""
    curves = Objects(circuit.engine, "xycurve")
    found = np.flatnonzero(curves.names == name)
    x, y = (curves.listed(found[0], k) if len(found) else () for k in ("xarray", "yarray"))
    if len(x) < 2 or len(x) != len(y) or not (np.diff(x) > 0).all():
        raise NotModelled("an InvControl without a curve of rising voltages", "Give it one")
    x, y = np.array(x), np.array(y)
    slope, ends = np.diff(y) / np.diff(x), [min(_SPAN_PU[0], x[0] / 2), max(_SPAN_PU[1], 2 * x[-1])]
    y = np.array([y[0] + slope[0] * (ends[0] - x[0]), *y, y[-1] + slope[-1] * (ends[1] - x[-1])])
    x = np.array([ends[0], *x, ends[1]])
    knots = [x]
    for level in (least, 0, 1):
        at = np.flatnonzero((y[:-1] - level) * (y[1:] - level) < 0)
        knots.append(x[at] + (level - y[at]) * np.diff(x)[at] / np.diff(y)[at])
    knots = np.unique(np.concatenate(knots))
    return knots, np.clip(np.interp(knots, x, y), least, 1)


def _q_curve(x: np.ndarray, y: np.ndarray) -> tuple[list[float], float, float]:
    low, high = y[0], y[-1]
    if low > -_CLOSE and high < _CLOSE and low > high:
        v1, v3 = x[y >= low - _CLOSE][-1], x[y >= -_CLOSE][-1]
        v2, v4 = x[y <= _CLOSE][0], x[y <= high + _CLOSE][0]
        # One that only absorbs, or only gives, has a flat side of any width.
        v1, v2 = (v3 / 2, v3) if low < _CLOSE else (v1, v2)
        v3, v4 = (v2, 2 * v2) if high > -_CLOSE else (v3, v4)
        if np.allclose(np.interp(x, [v1, v2, v3, v4], [low, 0, 0, high]), y, atol=1e-6):
            return [v1, v2, v3, v4], max(low, 0), min(high, 0)
    what = "a volt-var curve other than a falling line on each side of a dead band"
    raise NotModelled(what, "Simplify the curve")


def _p_curve(x: np.ndarray, y: np.ndarray) -> tuple[float, float, float]:
    if y[0] > 1 - _CLOSE > y[-1]:
        start, end = x[y >= 1 - _CLOSE][-1], x[y <= y[-1] + _CLOSE][0]
        if start < end and np.allclose(np.interp(x, [start, end], [1, y[-1]]), y, atol=1e-6):
            return start, end, y[-1]
    raise NotModelled("a volt-watt curve other than one falling line from 1", "Simplify the curve")
