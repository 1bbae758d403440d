"""Buses and their nominal voltages, which a script does not state bus by bus."""

import math
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import chain, repeat

import numpy as np

from ...conductors import PHASES, Conductors
from ..rows import Place, spread_voltages
from .circuit import WIRED, Circuit
from .earthing import unearthed_buses
from .elements import Element

SQRT3 = math.sqrt(3)
# A voltage base further than this from the rated voltage belongs to another level.
_SAME_LEVEL = 1.2


def line_to_line_factor(phases: int, nodes: Conductors) -> float:
    """Return what turns a rated voltage into that of our tables. One phase's is across its ends."""
    return 1.0 if phases > 1 or set(nodes[:2]) <= set(PHASES) else SQRT3


def each_winding_kv(transformer: Element, winding: int) -> np.ndarray:
    """Return the rated voltage of a winding, counted from 1, as our tables hold it."""
    factor = line_to_line_factor(transformer.phases, transformer.nodes[winding - 1])
    return transformer.each("kv", winding) * factor


def add_buses(circuit: Circuit) -> dict[str, float]:
    """Add the buses, and return their nominal voltages.

    Buses that lines join share one: the rated voltage of a source, or else of a transformer or a
    load there, rounded to the script's voltage bases.
    """
    buses, script = _bus_places(circuit), circuit.script
    stated = "voltagebases" in script.options.given
    bases = circuit.engine.called_array("Settings_Get_VoltageBases").tolist() if stated else []
    rounded = cache(lambda kv: _rounded(kv, [base for base in bases if base > 0]))
    rated = [(bus, kv) for bus, kv in script.base_kv.items() if bus in buses]
    rated += [(bus, rounded(kv)) for bus, kv in _rated_voltages(circuit) if kv > 0]
    links = [
        link
        for kind in ("line", "reactor", "capacitor", "fault")
        for link in circuit.elements[kind].groups
        if len(link.nodes) == 2
    ]
    firm = (link for link in links if link.in_service and not _is_bond(link))
    sections = spread_voltages(buses, _ends(firm), ((bus, n) for n, (bus, _) in enumerate(rated)))
    circuit.unearthed = unearthed_buses(circuit, sections)
    known = {bus: rated[n][1] for bus, n in sections.items()}
    if len(known) < len(buses):
        loose = (ends for ends in _ends(links) if not (ends[0] in known and ends[1] in known))
        known = spread_voltages(buses, loose, known.items()) | known
    stand_in = min(known.values(), default=1.0)
    nominal_kv = dict(zip(buses, map(known.get, buses, repeat(stand_in)), strict=True))
    cells = {"bus_id": list(buses), "nominal_kv": list(nominal_kv.values())}
    if len(known) < len(buses):
        cells["nominal_known"] = [bus in known for bus in buses]
    if script.coordinates.keys() & buses.keys():
        points = np.array([script.coordinates.get(bus, (np.nan, np.nan)) for bus in buses])
        cells["longitude"], cells["latitude"] = points.T
    circuit.rows.add_many("buses", list(buses.values()), np.arange(len(buses)), **cells)
    return nominal_kv


def _bus_places(circuit: Circuit) -> dict[str, Place]:
    """Return where each bus is first named."""
    names: list[str] = []
    places: list[Place] = []
    for elements in map(circuit.elements.__getitem__, WIRED):
        if elements.buses:
            terminals = elements.objects.counts("Terminals")
            element, terminal = np.nonzero(np.arange(len(elements.buses)) < terminals[:, None])
            names += np.array(elements.buses)[terminal, element].tolist()
            places += map(elements.objects.places.__getitem__, element.tolist())
    return dict.fromkeys(names, places[0]) | dict(zip(names[::-1], places[::-1], strict=True))


def _ends(links: Iterable[Element]) -> Iterator[tuple[str, str]]:
    return chain.from_iterable(
        zip(link.each_bus(0).tolist(), link.each_bus(1).tolist(), strict=True) for link in links
    )


def _rounded(kv: float, bases: list[float]) -> float:
    factor, base = min(((max(kv / b, b / kv), b) for b in bases), default=(math.inf, kv))
    return base if factor <= _SAME_LEVEL else float(f"{kv:.6g}")


def _is_bond(link: Element) -> bool:
    """Whether it joins neutrals or earth only, as it may between two voltage levels."""
    return any(len(set(nodes)) == 1 and nodes[0] not in PHASES for nodes in link.nodes)


def _rated_voltages(circuit: Circuit) -> Iterator[tuple[str, float]]:
    """Return buses with a rated voltage, the most telling first."""
    for source in circuit.elements["vsource"].values():
        yield source.buses[0], source.number("basekv") * (SQRT3 if source.phases == 1 else 1)
    windings = []
    for unit in circuit.elements["transformer"].groups:
        rated = [each_winding_kv(unit, at + 1) for at in range(len(unit.nodes))]
        for at, kv in enumerate(rated):
            draws = kv >= np.max(rated, axis=0) / _SAME_LEVEL
            rank = repeat(not unit.in_service), draws.tolist(), repeat(-unit.phases)
            columns = unit.index.tolist(), repeat(at), unit.each_bus(at).tolist(), kv.tolist()
            windings += zip(*rank, *columns, strict=False)
    yield from (winding[-2:] for winding in sorted(windings))
    loads = circuit.elements["load"]
    load_kv = np.zeros(len(loads.objects))
    for load in loads.groups:
        load_kv[load.index] = load.each("kv") * line_to_line_factor(load.phases, load.nodes[0])
    for buses in loads.buses:
        yield from zip(buses.tolist(), load_kv.tolist(), strict=True)
