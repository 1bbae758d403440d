"""Capacitor controls, and where a regulator with a remote bus measures."""

from collections.abc import Mapping
from typing import Any

from ...conductors import EARTH, PHASES, conductors_text
from .circuit import Circuit
from .elements import Element, NotModelled
from .levels import SQRT3

_WHOLE_MATRIX = 2
_RULES = {"avg": "mean", "min": "min", "max": "max"}


def acting(circuit: Circuit, kind: str) -> list[Element]:
    """Return the controls of a class that act in a solution."""
    return [
        each for each in circuit.elements[kind].values() if circuit.controls_on and each.in_service
    ]


def switch_capacitors_in(circuit: Circuit) -> dict[str, float]:
    """Have OpenDSS give each controlled capacitor its whole admittance. Return its steps on."""
    capacitors, steps_on, changed = circuit.elements["capacitor"], {}, False
    for name in {control.text("capacitor") for control in acting(circuit, "capcontrol")}:
        if (unit := capacitors.get(name)) is None:
            continue
        states, opened = unit.numbers("states"), unit.opened[0]
        steps_on[name] = 0 if len(opened) >= unit.phases else sum(states)
        if len(opened) >= unit.phases:
            opened.clear()
        if not all(states):
            circuit.engine.call("Capacitors_Set_Name", name.encode())
            circuit.engine.call("Capacitors_Close")
            changed = True
    if changed:
        circuit.engine.call("Solution_BuildYMatrix", _WHOLE_MATRIX, True)
    return steps_on


def add_capacitor_controls(
    circuit: Circuit, steps_on: Mapping[str, float], nominal_kv: Mapping[str, float]
) -> None:
    """Call this once the capacitors, lines and transformers have their rows."""
    if not (controls := acting(circuit, "capcontrol")):
        return
    shunts = {b.cells["shunt_id"]: b.cells for b in circuit.rows.blocks if b.table == "shunts"}
    for control in controls:
        try:
            if (unit := circuit.elements["capacitor"].get(control.text("capacitor"))) is None:
                raise NotModelled("no capacitor", "Name one")
            if unit.full_name not in shunts:
                raise NotModelled("a capacitor in series, or of unequal phases", "Disable it")
            if any(len(set(unit.numbers(name))) > 1 for name in ("kvar", "r", "xl")):
                raise NotModelled("a capacitor of unequal steps", "Make each step a capacitor")
            if unit.text("conn") == "delta" and unit.number("numsteps") > 1:
                what = "a delta capacitor of several steps, each larger than the last in OpenDSS"
                raise NotModelled(what, "Make each step a capacitor")
            cells = _settings(circuit, control, unit, nominal_kv)
        except NotModelled as stop:
            circuit.refuse(control, *stop.args)
            continue
        shunts[unit.full_name] |= {
            "steps": unit.number("numsteps"),
            "steps_on": steps_on[unit.name],
        }
        circuit.add(
            "capacitor_controls",
            control,
            control_id=control.name,
            shunt_id=unit.full_name,
            on_delay_s=max(control.number("delay"), 0),
            off_delay_s=max(control.number("delayoff"), 0),
            dead_time_s=max(control.number("deadtime"), 0),
            **cells,
        )


def _settings(
    circuit: Circuit, control: Element, unit: Element, nominal_kv: Mapping[str, float]
) -> dict[str, Any]:
    kind, on, off = control.text("type"), control.number("onsetting"), control.number("offsetting")
    if kind not in ("voltage", "current", "kvar"):
        raise NotModelled(f"type={kind}", "Use voltage, current or kvar, or disable it")
    class_name, _, name = control.text("element").partition(".")
    watched = circuit.elements[class_name].get(name) if class_name in circuit.elements else None
    terminal = int(control.number("terminal")) - 1
    if watched is None or not 0 <= terminal < len(watched.nodes):
        raise NotModelled("no such terminal to watch", "Correct its element and terminal")
    cells: dict[str, Any] = {}
    if kind == "kvar":
        cells = {"on_above_kvar": on, "off_below_kvar": off} | _branch(watched, terminal)
    elif kind == "current":
        ratio, phase = control.number("ctratio"), control.text("ctphase")
        cells = {"on_above_a": on * ratio, "off_below_a": off * ratio}
        # OpenDSS reads a numbered phase at the first terminal, whichever one is named.
        at = terminal if phase in _RULES else 0
        cells |= _branch(watched, at)
        if phase in _RULES and unit.phases == watched.phases == 3:
            cells["phase_rule"] = _RULES[phase]
        elif phase in _RULES and unit.phases > 1:
            raise NotModelled(f"ctphase={phase} on two phases", "Name one phase")
        else:
            cells["current_phase"] = conductors_text((_phase(watched, at, phase),))
    if kind != "voltage":
        if not control.flag("voltoverride"):
            return cells
        on, off = control.number("vmin"), control.number("vmax")
    bus, phase = watched.buses[terminal], control.text("ptphase")
    pu_per_volt = control.number("ptratio") * SQRT3 / (1e3 * nominal_kv[bus])
    if phase in _RULES and watched.phases > 1:
        differs = cells.setdefault("phase_rule", _RULES[phase]) != _RULES[phase]
        if differs or watched.phases == 2 or bus in circuit.with_neutral:
            raise NotModelled(f"ptphase={phase} at this bus", "Name one phase")
    elif unit.text("conn") == "delta" and phase not in _RULES:
        following = str(int(phase) % unit.phases + 1)
        ends = _phase(watched, terminal, phase), _phase(watched, terminal, following)
        if ends[0] == ends[1]:
            raise NotModelled("a single-phase delta capacitor", "Write conn=wye, on the same nodes")
        cells["phase"], pu_per_volt = conductors_text(ends), pu_per_volt / SQRT3
    else:
        cells["phase"] = conductors_text((_phase(watched, terminal, phase), EARTH))
    return cells | {
        "control_bus": bus,
        "on_below_pu": on * pu_per_volt,
        "off_above_pu": off * pu_per_volt,
    }


def _phase(element: Element, terminal: int, number: str) -> int:
    """Return the phase that a terminal's conductor of this number is on."""
    at, nodes = 0 if number in _RULES else int(number) - 1, element.nodes[terminal]
    if not 0 <= at < len(nodes) or nodes[at] not in PHASES:
        raise NotModelled(f"a sensor on conductor {at + 1}, where there is no phase", "Correct it")
    return nodes[at]


def _branch(element: Element, terminal: int) -> dict[str, Any]:
    if element.kind == "line":
        return {"line_id": element.name, "side": ("from", "to")[terminal]}
    if element.kind != "transformer" or len(element.nodes) != 2 or element.phases == 2:
        raise NotModelled(f"{element.full_name} to watch", "Watch a line beside it")
    own_kv, other_kv = (element.number("kv", 1 + at) for at in (terminal, 1 - terminal))
    is_high = own_kv > other_kv or (own_kv == other_kv and terminal == 0)
    return {"transformer_id": element.name, "side": "from" if is_high else "to"}


def remote_sensor(
    control: Element, phases: int, lead_deg: int | None, nominal_kv: Mapping[str, float]
) -> dict[str, Any]:
    """Return the cells of a regulator that holds a remote bus. `lead_deg` is a delta winding's."""
    bus, *written = control.text("bus").split(".")
    if bus not in nominal_kv:
        raise NotModelled(f"a regulator control of the unknown bus {bus}", "Correct its bus")
    # OpenDSS has one sensor there, on the first two nodes, and reads rubbish from any other.
    if control.number("ptphase") != 1 or (phases == 3 and (lead_deg or 0) < 0):
        remedy = "Name the node in its bus, as in bus=end.2, and use a wye winding"
        raise NotModelled("a regulator control of another phase of a remote bus", remedy)
    nodes = [int(node) for node in written if node.isdecimal()]
    first, second, *_ = *nodes, *(PHASES[0], EARTH)[len(nodes) :]
    ends = first, EARTH if lead_deg is None else second
    if ends[0] not in PHASES or ends[0] == ends[1]:
        raise NotModelled("a regulator control of a node that is no phase", "Correct its bus")
    pu_per_volt = control.number("remoteptratio") / (1e3 * nominal_kv[bus])
    pu_per_volt *= 1 if ends[1] in PHASES else SQRT3
    return {
        "control_bus": bus,
        "phase": conductors_text(ends),
        "voltage_pu": control.number("vreg") * pu_per_volt,
        "band_pu": control.number("band") * pu_per_volt,
        # OpenDSS applies no compensation there.
        "compensation_r_ohm": 0,
        "compensation_x_ohm": 0,
    }
