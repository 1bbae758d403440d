"""Loads, generators, PV systems and storage, with their models and voltage ranges."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...conductors import EARTH, NEUTRAL, PHASES, conductors_text
from .circuit import NEUTRAL_AS_PHASE, Circuit
from .earthing import is_earthed_wye
from .elements import Element, NotModelled
from .inverters import inverter_cells
from .levels import line_to_line_factor
from .objects import Objects
from .shapes import Shapes

_PLAIN_MODELS = {1: "power", 2: "impedance", 5: "current"}
_ADMITTANCE = 2
Powers = NDArray[np.complex128]


def add_load(circuit: Circuit, load: Element, shapes: Shapes) -> None:
    is_delta, status = load.text("conn") == "delta", load.text("status")
    if not is_delta and load.nodes[0][-1] and load.number("rneut") >= 0:
        raise NotModelled("a neutral impedance of its own", "Earth that node with a reactor")
    kva = load.each("kw") + 1j * load.each("kvar")
    multiplier = circuit.engine.call("Solution_Get_LoadMult")
    if circuit.engine.call("Solution_Get_Year") and load.text("growth"):
        raise NotModelled("a growth shape", "Set year=0, and let a study grow the loads")
    kva *= _growth_factor(circuit) * (multiplier if status == "variable" else 1)
    # OpenDSS exempts no load in its yearly mode.
    in_series = multiplier if status == "exempt" and shapes.kind == "yearly" else 1
    number = _ADMITTANCE if _all_admittances(circuit, load) else int(load.number("model"))
    circuit.add(
        "loads",
        load,
        load_id=load.each_name,
        **_load_model(load, number),
        **_connection(circuit, load, kva, number == _ADMITTANCE),
        **({} if status == "fixed" else shapes.profiles(load, kva, in_series)),
    )


def _growth_factor(circuit: Circuit) -> float:
    year, percent = map(circuit.engine.call, ("Solution_Get_Year", "Solution_Get_pctGrowth"))
    return (1 + percent / 100) ** (year - 1) if year else 1.0


def _all_admittances(circuit: Circuit, element: Element) -> bool:
    if circuit.engine.call("Solution_Get_LoadModel") != _ADMITTANCE:
        return False
    if element.number("basefreq") != circuit.hertz:
        raise NotModelled("another basefreq than the circuit, as an admittance", "Leave it out")
    if element.kind == "storage":
        raise NotModelled("the admittance that `loadmodel` gives it", "Set loadmodel=powerflow")
    return True


def _load_model(load: Element, number: int) -> dict[str, Any]:
    if _PLAIN_MODELS.get(number) == "impedance":
        return {"model": "impedance"}
    cells: dict[str, Any] = _range(load) | {"v_low_pu": load.each("vlowpu")}
    if number in _PLAIN_MODELS:
        return cells | {"model": _PLAIN_MODELS[number]}
    if number in (3, 4):
        p, q = (0, 2) if number == 3 else (load.each("cvrwatts"), load.each("cvrvars"))
        cells |= {"model": "exponential", "range_power": "rated"}
        return cells | {"p_exponent": p, "q_exponent": q}
    if number != 8:
        raise NotModelled(f"load model {number}", "Use one of the models 1 to 5, or 8")
    shares = load.numbers("zipv")
    if len(shares) < 6 or max(abs(sum(shares[:3]) - 1), abs(sum(shares[3:6]) - 1)) > 1e-6:
        raise NotModelled("ZIPV shares that do not add up to 1", "Correct them")
    if any(shares[6:]):
        raise NotModelled("a ZIPV cut-off voltage", "Set the seventh number to 0")
    names = ("p_impedance_share", "p_current_share", "q_impedance_share", "q_current_share")
    return cells | dict(zip(names, shares[:2] + shares[3:5], strict=True)) | {"model": "zip"}


def _range(element: Element) -> dict[str, Any]:
    return {"v_min_pu": element.each("vminpu"), "v_max_pu": element.each("vmaxpu")}


def add_generator(circuit: Circuit, unit: Element, shapes: Shapes) -> None:
    """Add a generator, PV system or storage unit at the power that it has in a snapshot."""
    number = int(unit.number("model"))
    if number not in (1, 2):
        raise NotModelled(f"model {number}", "Use model 1 or 2")
    if unit.flag("balanced") and unit.phases == 3:
        raise NotModelled("balanced currents", "Set balanced=no")
    if unit.kind == "generator":
        kva = unit.objects.computed("kva", _outputs_kva)[unit.index]
        if shapes.has_series and _is_dispatched(unit):
            problem = "has a dispvalue, but stays on or off in a time series"
            circuit.warn(unit, problem, code="ignored")
        profiles = {} if unit.text("status") == "fixed" else shapes.profiles(unit, kva)
    else:
        kva, profiles = _inverter(circuit, unit, shapes)
    is_impedance = number == _ADMITTANCE or _all_admittances(circuit, unit)
    if unit.phases == 1:
        _warn_of_slips(circuit, unit, is_impedance)
    circuit.add(
        "generators",
        unit,
        generator_id=("" if unit.kind == "generator" else f"{unit.kind}.") + unit.each_name,
        **_connection(circuit, unit, kva, is_impedance)
        | ({"model": "impedance"} if is_impedance else _range(unit))
        | profiles
        | ({} if is_impedance and number == 1 else inverter_cells(circuit, unit, kva)),
    )


def _warn_of_slips(circuit: Circuit, unit: Element, is_impedance: bool) -> None:
    """Point out where OpenDSS makes something else of a single-phase unit than its script says."""
    phases, kv, conn = (unit.objects.turns(name)[unit.index] for name in ("phases", "kv", "conn"))
    if unit.kind != "pvsystem" and unit.same(phases > np.maximum(kv, conn)):
        problem = "has phases=1 after its kV, which OpenDSS then divides by √3, and feederflow not"
        circuit.warn(unit, problem, "Write phases first", code="ignored")
    if is_impedance and unit.text("conn") == "delta":
        problem = "is a single-phase delta impedance, of whose power OpenDSS gives only a third"
        circuit.warn(unit, problem, "Write conn=wye, on the same two nodes", code="ignored")


def _is_dispatched(unit: Element) -> bool:
    by_level = unit.text("dispmode") != "default" and unit.number("dispvalue") > 0
    return by_level and not unit.flag("forceon")


def _outputs_kva(units: Objects) -> np.ndarray:
    """Return what each generator or PV system gives, within its limits."""
    call, kva = units.engine.call, []
    kind = "Generators" if units.kind == "generator" else "PVSystems"
    for number in range(1, len(units) + 1):
        call(f"{kind}_Set_idx", number)
        kva.append(complex(call(f"{kind}_Get_kW"), call(f"{kind}_Get_kvar")))
    return np.array(kva)


def _inverter(circuit: Circuit, unit: Element, shapes: Shapes) -> tuple[Powers, dict[str, Any]]:
    if unit.text("controlmode") == "gfm":
        raise NotModelled("a grid-forming inverter", "Use a voltage source")
    if unit.kind == "storage":
        if shapes.has_series:
            problem = "keeps its power in a time series, whatever its shapes, triggers and charge"
            circuit.warn(unit, problem, code="ignored")
        return unit.each("kw") + 1j * unit.each("kvar"), {}
    kva = unit.objects.computed("kva", _outputs_kva)[unit.index]
    if profiles := shapes.profiles(unit, kva):
        problem = "follows its shape in proportion in a time series, without its inverter's limits"
        circuit.warn(unit, problem, code="profile")
    return kva, profiles


def _as_return(node: int) -> tuple[bool, bool, bool]:
    """Rank a node by how surely it is the return conductor."""
    return node not in PHASES, node == EARTH, node == NEUTRAL


def _lacks_return(circuit: Circuit, element: Element) -> bool:
    if not (circuit.unearthed and is_earthed_wye(element)):
        return False
    return element.same(np.array([bus in circuit.unearthed for bus in element.each_bus(0)]))


def _connection(
    circuit: Circuit, element: Element, kva: Powers, is_impedance: bool
) -> dict[str, Any]:
    nodes, count, is_delta = element.nodes[0], element.phases, element.text("conn") == "delta"
    if not is_impedance and _lacks_return(circuit, element):
        problem = "is an earthed wye where nothing else is earthed, so it is taken as a delta"
        circuit.warn(element, problem, "Write conn=delta, or earth that part", code="unearthed")
        nodes, is_delta = nodes[:-1], True
    cells: dict[str, Any] = {}
    if not element.same(np.isfinite(kva)):
        raise NotModelled("a power that is no number", "Check its power factor")
    if len(set(nodes)) < len(nodes):
        raise NotModelled("both ends of a phase on one node", "Use each node once")
    if count == 1:
        # One branch is the same either way round, and a delta only between two phases.
        is_delta = set(nodes) <= set(PHASES)
        nodes = nodes if is_delta else tuple(sorted(nodes, key=_as_return))
    elif is_delta and set(nodes) != set(PHASES):
        raise NotModelled("a delta on other nodes than 1, 2 and 3", "Use single-phase elements")
    elif not is_delta and nodes[-1] in PHASES:
        raise NotModelled("its star point on a phase", "Use single-phase elements")
    elif is_delta and count == 2:
        for phase, opposite in zip("abc", (3, 1, 2), strict=True):
            share = 0 if opposite == nodes[1] else 0.5
            cells |= {f"p_{phase}_kw": share * kva.real, f"q_{phase}_kvar": share * kva.imag}
        nodes = PHASES
    if NEUTRAL in nodes[:count]:
        raise NotModelled(*NEUTRAL_AS_PHASE)
    return cells | {
        "bus_id": element.each_bus(0),
        "p_kw": kva.real,
        "q_kvar": kva.imag,
        "phase": conductors_text(nodes),
        "connection": "delta" if is_delta else "wye",
        "rated_kv": element.each("kv") * line_to_line_factor(count, nodes),
        "in_service": element.in_service and element.is_closed(0),
    }
