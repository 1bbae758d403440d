"""Buses and their nominal voltages, which a script does not state bus by bus."""

import math
from collections.abc import Iterator

from ...conductors import PHASES, Conductors
from ..rows import spread_voltages
from .circuit import Circuit, Element

SQRT3 = math.sqrt(3)
# A voltage base further than this from the rated voltage belongs to another level.
_SAME_LEVEL = 1.2


def line_to_line_kv(kv: float, phases: int, nodes: Conductors) -> float:
    """Return a rated voltage as our tables hold it. One phase's is that across its two ends."""
    return kv if phases > 1 or set(nodes[:2]) <= set(PHASES) else kv * SQRT3


def add_buses(circuit: Circuit) -> dict[str, float]:
    """Add the buses, and return their nominal voltages.

    Buses that lines join share one: the rated voltage of a source, or else of a transformer or a
    load there, rounded to the script's voltage bases.
    """
    buses, script = circuit.bus_places, circuit.script
    stated = "voltagebases" in script.options
    bases = [float(kv) for kv in circuit.dss.Settings.VoltageBases() if stated and kv > 0]
    rated = [(bus, kv) for bus, kv in script.base_kv.items() if bus in buses]
    rated += [(bus, _rounded(kv, bases)) for bus, kv in _rated_voltages(circuit) if kv > 0]
    links = [
        ((link.buses[0], link.buses[1]), link.in_service and not _is_bond(link))
        for kind in ("line", "reactor", "capacitor", "fault")
        for link in circuit.elements[kind].values()
        if len(link.buses) == 2
    ]
    known = spread_voltages(buses, (ends for ends, is_firm in links if is_firm), rated)
    loose = (ends for ends, _ in links if not set(ends) <= known.keys())
    known = spread_voltages(buses, loose, known.items()) | known
    stand_in = min(known.values(), default=1.0)
    nominal_kv = {bus: known.get(bus, stand_in) for bus in buses}
    for bus, place in circuit.bus_places.items():
        longitude, latitude = circuit.script.coordinates.get(bus, (None, None))
        circuit.rows.add(
            "buses",
            place,
            bus_id=bus,
            nominal_kv=nominal_kv[bus],
            nominal_known=None if bus in known else False,
            longitude=longitude,
            latitude=latitude,
        )
    return nominal_kv


def _rounded(kv: float, bases: list[float]) -> float:
    factor, base = min(((max(kv / b, b / kv), b) for b in bases), default=(math.inf, kv))
    return base if factor <= _SAME_LEVEL else float(f"{kv:.6g}")


def _is_bond(link: Element) -> bool:
    """Whether it joins neutrals or earth only, as it may between two voltage levels."""
    return any(len(set(nodes)) == 1 and nodes[0] not in PHASES for nodes in link.nodes)


def winding_kv(transformer: Element) -> list[float]:
    """Return each winding's rated voltage, as our tables hold it."""
    rated = zip(transformer.numbers("kvs"), transformer.nodes, strict=True)
    return [line_to_line_kv(kv, transformer.phases, nodes) for kv, nodes in rated]


def _rated_voltages(circuit: Circuit) -> Iterator[tuple[str, float]]:
    """Return buses with a rated voltage, the most telling first."""
    for source in circuit.elements["vsource"].values():
        source.activate()
        yield source.buses[0], source.number("basekv") * (SQRT3 if source.phases == 1 else 1)
    windings = []
    for unit in circuit.elements["transformer"].values():
        unit.activate()
        rated = winding_kv(unit)
        for bus, kv in zip(unit.buses, rated, strict=True):
            feeds = kv < max(rated) / _SAME_LEVEL
            windings.append((not unit.in_service, not feeds, -unit.phases, bus, kv))
    yield from (winding[3:] for winding in sorted(windings, key=lambda winding: winding[:3]))
    for load in circuit.elements["load"].values():
        load.activate()
        yield load.buses[0], line_to_line_kv(load.number("kv"), load.phases, load.nodes[0])
