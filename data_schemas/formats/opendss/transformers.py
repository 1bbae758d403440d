"""Transformers and their regulator controls."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from ...conductors import EARTH, NEUTRAL, PHASES, Conductors, conductors_text
from .circuit import NEUTRAL_AS_PHASE, Circuit
from .controls import remote_sensor
from .elements import Element, NotModelled
from .levels import SQRT3, each_winding_kv, line_to_line_factor
from .settings import SAME_BAND

# In a snapshot, OpenDSS moves a tap this share of the way to the set point at a time.
_STEP_SHARE = 0.7
_USUAL_TAP_CHANGE = 16
# Up to this, the reactance that OpenDSS adds to a winding changes no voltage by 1e-5 p.u.
_NEGLIGIBLE_PPM = 100
_SIDES = {2: ("hv", "lv"), 3: ("hv", "mv", "lv")}


@dataclass
class _Winding:
    """`kv` is line-to-line, and `lead_deg` how far the winding's voltage leads that of its bus."""

    number: int
    nodes: Conductors
    kv: float
    kva: float
    r_percent: float
    is_delta: bool
    tap: float
    tap_range: tuple[float, float]
    tap_count: int
    earthing_ohm: complex
    side: str = ""
    lead_deg: int = 0


def active_controls(circuit: Circuit) -> dict[str, list[Element]]:
    """Return the regulator controls that move taps, by the name of their transformer."""
    found: dict[str, list[Element]] = {}
    for control in circuit.elements["regcontrol"].values():
        if circuit.controls_on and control.in_service and control.number("maxtapchange"):
            found.setdefault(control.text("transformer"), []).append(control)
            if control.number("maxtapchange") < _USUAL_TAP_CHANGE:
                problem = f"has maxtapchange, which is followed only if it is 0: {SAME_BAND}"
                circuit.warn(control, problem, code="ignored")
    return found


def add_transformer(
    circuit: Circuit,
    unit: Element,
    nominal_kv: dict[str, float],
    controls: dict[str, list[Element]],
) -> None:
    windings = _windings(unit)
    if abs(unit.number("ppm_antifloat")) > _NEGLIGIBLE_PPM:
        problem = "has ppm_antifloat, which is not followed"
        circuit.warn(unit, problem, "Add a reactor for it", code="ignored")
    is_regulated = unit.same(np.array([name in controls for name in unit.each_name.tolist()]))
    if unit.phases == 2:
        if is_regulated:
            raise NotModelled("two phases and a regulator control", "Use single-phase units")
        for at in range(2):
            opened = [set() if unit.is_closed(n) else {0} for n in range(len(windings))]
            half = replace(unit, phases=1, opened=opened)
            halves = [_one_phase(winding, at) for winding in windings]
            _add_unit(circuit, half, unit.each_name + f".{at + 1}", halves, {}, [])
    else:
        own = controls[unit.name] if is_regulated else []
        _add_unit(circuit, unit, unit.each_name, windings, nominal_kv, own)
    for winding in windings:
        star = winding.nodes[-1]
        if not winding.is_delta and star != EARTH and winding.earthing_ohm.real >= 0:
            circuit.add(
                "earthings",
                unit,
                earthing_id="transformer." + unit.each_name + f".{winding.number}",
                bus_id=unit.each_bus(winding.number - 1),
                between=conductors_text((star, EARTH)),
                r_ohm=winding.earthing_ohm.real,
                x_ohm=winding.earthing_ohm.imag * circuit.hertz / unit.number("basefreq"),
            )


def _one_phase(winding: _Winding, at: int) -> _Winding:
    """Return one of the two units that OpenDSS makes of a two-phase transformer."""
    other = (at + winding.lead_deg // 30) % 3 if winding.is_delta else 2
    nodes = winding.nodes[at], winding.nodes[other]
    kv = winding.kv / (1 if winding.is_delta else SQRT3) * line_to_line_factor(1, nodes)
    return replace(winding, nodes=nodes, kv=kv, kva=winding.kva / 2)


def _add_unit(
    circuit: Circuit,
    unit: Element,
    ids: np.ndarray,
    windings: list[_Winding],
    nominal_kv: dict[str, float],
    own: list[Element],
) -> None:
    by_side = sorted(windings, key=lambda winding: _SIDES[len(windings)].index(winding.side))
    cells = _impedances(unit, windings, circuit.hertz) | _connections(circuit, unit, by_side)
    if len(own) > 1:
        raise NotModelled("several regulator controls", "Keep one, or use single-phase units")
    tapped = next((winding for winding in reversed(windings) if winding.tap != 1), windings[-1])
    for control in own:
        if (number := int(control.number("tapwinding"))) > len(windings):
            raise NotModelled(f"a regulator control of a winding {number}", "Correct tapwinding")
        tapped = windings[number - 1]
        _add_regulator(circuit, control, unit, windings, nominal_kv)
    for winding in windings:
        cells[f"{winding.side}_bus"] = unit.each_bus(winding.number - 1)
        cells[f"{winding.side}_kv"] = winding.kv * (1 if winding is tapped else winding.tap)
        cells[f"{winding.side}_closed"] = unit.is_closed(winding.number - 1)
    table = "transformers" if len(windings) == 2 else "three_winding_transformers"
    circuit.add(table, unit, transformer_id=ids, **cells, **_tap(tapped))


def _windings(unit: Element) -> list[_Winding]:
    if len(unit.nodes) not in _SIDES:
        raise NotModelled(f"{len(unit.nodes)} windings", "Use two or three")
    if unit.phases > 1 and any(NEUTRAL in nodes[: unit.phases] for nodes in unit.nodes):
        raise NotModelled(*NEUTRAL_AS_PHASE)
    windings = [
        _Winding(
            number,
            nodes,
            unit.same(each_winding_kv(unit, number)),
            unit.number("kva", number),
            unit.number("%r", number),
            unit.text("conn", number) == "delta",
            unit.number("tap", number),
            (unit.number("mintap", number), unit.number("maxtap", number)),
            int(unit.number("numtaps", number)),
            complex(unit.number("rneut", number), unit.number("xneut", number)),
        )
        for number, nodes in enumerate(unit.nodes, 1)
    ]
    if min(min(winding.kv, winding.kva, winding.tap) for winding in windings) <= 0:
        raise NotModelled("a voltage, rating or tap that is not positive", "Correct it")
    for winding, side in zip(
        sorted(windings, key=lambda winding: -winding.kv), _SIDES[len(windings)], strict=True
    ):
        winding.side = side
    # The first two windings decide which way round every delta is closed.
    high, low = sorted(windings[:2], key=lambda winding: -winding.kv)
    backwards = high.is_delta != low.is_delta and high.is_delta != (unit.text("leadlag") == "lead")
    for winding in windings:
        winding.lead_deg = (-30 if backwards else 30) * winding.is_delta
    return windings


def _impedances(unit: Element, windings: list[_Winding], hertz: float) -> dict[str, Any]:
    """OpenDSS gives every percentage on the first winding's rating, at its base frequency."""
    x_factor = hertz / unit.number("basefreq")
    r_factor = x_factor if unit.flag("xrconst") else 1
    base_kva, order = windings[0].kva, _SIDES[len(windings)]
    cells: dict[str, Any] = {}
    for (first, second), x_percent in zip(
        combinations(windings, 2), unit.numbers("xscarray"), strict=True
    ):
        kva = min(first.kva, second.kva)
        r_percent = first.r_percent + second.r_percent
        z_percent = complex(r_percent * r_factor, x_percent * x_factor) * kva / base_kva
        if min(z_percent.real, z_percent.imag) < 0:
            raise NotModelled("a negative impedance between two windings", "Correct it")
        pair = "_{}_{}".format(*sorted((first.side, second.side), key=order.index))
        pair = pair if len(windings) == 3 else ""
        cells[f"uk{pair}_percent"] = abs(z_percent)
        cells[f"load_loss{pair}_kw"] = z_percent.real / 100 * kva
    if len(windings) == 2:
        core_kva = cells["rating_kva"] = min(winding.kva for winding in windings)
    else:
        cells |= {f"{winding.side}_rating_kva": winding.kva for winding in windings}
        core_kva = cells["hv_rating_kva"]
    core_percent = complex(unit.number("%noloadloss"), unit.number("%imag") / x_factor)
    current_percent = abs(core_percent) * base_kva / core_kva
    return cells | {
        "no_load_loss_kw": core_percent.real / 100 * base_kva,
        "no_load_current_percent": current_percent,
        # No zero sequence lies across a delta winding, and so none across its core.
        "no_load_current_zero_percent": 0 if windings[1].is_delta else current_percent,
        "no_load_loss_zero_kw": 0 if windings[1].is_delta else None,
        "core_side": windings[1].side if core_percent else None,
    }


def _connections(circuit: Circuit, unit: Element, windings: list[_Winding]) -> dict[str, Any]:
    cells: dict[str, Any] = {}
    for winding in windings:
        nodes = winding.nodes
        if unit.phases == 1:
            text = conductors_text(nodes)
        elif winding.is_delta:
            text = None if nodes[:3] == PHASES else conductors_text(nodes[:3])
        else:
            text = circuit.star_text(unit, winding.number - 1, nodes)
        cells[f"{winding.side}_phases"] = text
    if unit.phases == 1:
        return cells
    first, *others = ("d" if winding.is_delta else "yn" for winding in windings)
    letters = first.upper() + "".join(others)
    lags_deg = [winding.lead_deg - windings[0].lead_deg for winding in windings[1:]]
    if len(windings) == 2:
        return cells | {"vector_group": f"{letters}{lags_deg[0] // 30 % 12}"}
    return cells | {"windings": letters, "mv_shift_deg": lags_deg[0], "lv_shift_deg": lags_deg[1]}


def _tap(winding: _Winding) -> dict[str, Any]:
    """Positions count from a ratio of 1, as OpenDSS's tap numbers usually do."""
    least, most = winding.tap_range
    step = (most - least) / winding.tap_count if winding.tap_count > 0 and most > least else 0
    cells = {"tap_side": winding.side, "tap_step_percent": 100 * (step or 0.01)}
    cells["tap_position"] = round((winding.tap - 1) / (step or 0.01), 9)
    if step:
        cells |= {"tap_min": round((least - 1) / step, 9), "tap_max": round((most - 1) / step, 9)}
    return cells


def _add_regulator(
    circuit: Circuit,
    control: Element,
    unit: Element,
    windings: list[_Winding],
    nominal_kv: dict[str, float],
) -> None:
    unmodelled = {
        "a reverse mode": control.flag("reversible") or control.flag("cogen"),
        "a voltage limit": control.number("vlimit") > 0,
        "LDC_Z compensation": control.number("ldc_z"),
        "the highest or lowest phase": not control.text("ptphase").isdecimal(),
        "no current transformer": not control.number("ctprim"),
    }
    for what, present in unmodelled.items():
        if present:
            remedy = f"Change {control.full_name}, or disable it and write the tap"
            raise NotModelled(f"a regulator control with {what}", remedy)
    winding = windings[int(control.number("winding")) - 1]
    measured = winding.nodes
    if unit.phases == 3:
        at = int(control.number("ptphase")) - 1
        following = (at + winding.lead_deg // 30) % 3
        measured = (measured[at], measured[following if winding.is_delta else 3])
    between_phases = set(measured) <= set(PHASES)
    if between_phases and unit.phases == 3 and (control.number("r") or control.number("x")):
        remedy = f"Use single-phase units, or disable {control.full_name} and write the tap"
        raise NotModelled("line-drop compensation on a three-phase delta winding", remedy)
    pt_ratio = control.number("ptratio")
    bus_kv = nominal_kv[unit.buses[winding.number - 1]]
    pu_per_volt = pt_ratio / (1e3 * bus_kv) * (1 if between_phases else SQRT3)
    ohm_per_volt = pt_ratio / control.number("ctprim")
    target = "transformer_id" if len(windings) == 2 else "three_winding_transformer_id"
    cells = dict(
        regulator_id=control.name,
        **{target: unit.name},
        control_side=winding.side,
        voltage_pu=control.number("vreg") * pu_per_volt,
        band_pu=control.number("band") * pu_per_volt,
        compensation_r_ohm=control.number("r") * ohm_per_volt,
        compensation_x_ohm=control.number("x") * ohm_per_volt,
        phase=conductors_text(measured[: 1 + between_phases]) if unit.phases == 3 else None,
        step_share=_STEP_SHARE,
        delay_s=max(control.number("delay"), 0),
    )
    if control.text("bus"):
        lead_deg = winding.lead_deg if winding.is_delta else None
        cells |= remote_sensor(control, unit.phases, lead_deg, nominal_kv)
    circuit.add("tap_regulators", control, **cells)
