"""Loads, generators, PV systems and storage, with their models and voltage ranges."""

import cmath
from typing import Any

from ...conductors import EARTH, NEUTRAL, PHASES, conductors_text
from .circuit import NEUTRAL_AS_PHASE, Circuit, Element, NotModelled
from .levels import line_to_line_kv
from .shapes import Shapes

_PLAIN_MODELS = {1: "power", 2: "impedance", 5: "current"}
_ADMITTANCE = 2


def add_load(circuit: Circuit, load: Element, shapes: Shapes) -> None:
    api, solution = circuit.dss.Loads, circuit.dss.Solution
    api.Name(load.name)
    star = load.nodes[0][-1]
    if not api.IsDelta() and star and api.Rneut() >= 0:
        raise NotModelled("a neutral impedance of its own", "Earth that node with a reactor")
    status, kva = load.text("status"), complex(api.kW(), api.kvar())
    factor = solution.LoadMult() if status == "variable" else 1.0
    if year := solution.Year():
        if load.text("growth"):
            raise NotModelled("a growth shape", "Set year=0, and let a study grow the loads")
        factor *= (1 + solution.PctGrowth() / 100) ** (year - 1)
    circuit.add(
        "loads",
        load,
        load_id=load.name,
        **_connection(load, api.IsDelta(), kva * factor),
        **_load_model(load, _ADMITTANCE if solution.LoadModel() == _ADMITTANCE else api.Model()),
        **({} if status == "fixed" else shapes.profiles(load, kva)),
    )


def _load_model(load: Element, number: int) -> dict[str, Any]:
    if _PLAIN_MODELS.get(number) == "impedance":
        return {"model": "impedance"}
    cells: dict[str, Any] = _range(load) | {"v_low_pu": load.number("vlowpu")}
    if number in _PLAIN_MODELS:
        return cells | {"model": _PLAIN_MODELS[number]}
    if number in (3, 4):
        p, q = (0, 2) if number == 3 else (load.number("cvrwatts"), load.number("cvrvars"))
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


def _range(element: Element) -> dict[str, float]:
    return {"v_min_pu": element.number("vminpu"), "v_max_pu": element.number("vmaxpu")}


def add_generator(circuit: Circuit, unit: Element, shapes: Shapes) -> None:
    """Add a generator, PV system or storage unit at the power that it has in a snapshot."""
    number = int(unit.number("model"))
    if number not in (1, 2):
        raise NotModelled(f"model {number}", "Use model 1 or 2")
    if unit.flag("balanced") and unit.phases == 3:
        raise NotModelled("balanced currents", "Set balanced=no")
    if unit.kind == "generator":
        api = circuit.dss.Generators
        api.Name(unit.name)
        kva = complex(api.kW(), api.kvar())
        rated_kva = kva / (circuit.dss.Solution.GenMult() or 1)
        profiles = {} if unit.text("status") == "fixed" else shapes.profiles(unit, rated_kva)
    else:
        kva, profiles = _inverter(circuit, unit, shapes)
    is_impedance = _ADMITTANCE in (number, circuit.dss.Solution.LoadModel())
    circuit.add(
        "generators",
        unit,
        generator_id=unit.name if unit.kind == "generator" else unit.full_name,
        **_connection(unit, unit.text("conn") == "delta", kva),
        **({"model": "impedance"} if is_impedance else _range(unit)),
        **profiles,
    )


def _inverter(circuit: Circuit, unit: Element, shapes: Shapes) -> tuple[complex, dict[str, Any]]:
    if unit.flag("limitcurrent"):
        raise NotModelled("a current limit", "Set limitcurrent=no")
    if unit.text("controlmode") == "gfm":
        raise NotModelled("a grid-forming inverter", "Use a voltage source")
    has_shape = unit.text("yearly") or unit.text("daily")
    if unit.kind == "storage":
        if has_shape:
            circuit.warn(unit, "keeps its power in a time series", code="ignored")
        return complex(unit.number("kw"), unit.number("kvar")), {}
    api = circuit.dss.PVsystems
    api.Name(unit.name)
    kva = complex(api.kW(), api.kvar())
    if has_shape:
        problem = "follows its shape in proportion, without its inverter's limits and curves"
        circuit.warn(unit, problem, code="profile")
    return kva, shapes.profiles(unit, None)


def _as_return(node: int) -> tuple[bool, bool, bool]:
    """Rank a node by how surely it is the return conductor."""
    return node not in PHASES, node == EARTH, node == NEUTRAL


def _connection(element: Element, is_delta: bool, kva: complex) -> dict[str, Any]:
    nodes, count = element.nodes[0], element.phases
    cells: dict[str, Any] = {}
    if not cmath.isfinite(kva):
        raise NotModelled("a power that is no number", "Check its power factor")
    if count > 3 or len(set(nodes)) < len(nodes):
        what = f"{count} phases" if count > 3 else "both ends of a phase on one node"
        raise NotModelled(what, "Use one to three phases, and each node once")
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
        "bus_id": element.buses[0],
        "p_kw": kva.real,
        "q_kvar": kva.imag,
        "phase": conductors_text(nodes),
        "connection": "delta" if is_delta else "wye",
        "rated_kv": line_to_line_kv(element.number("kv"), count, nodes),
        "in_service": element.in_service and element.is_closed(0),
    }
