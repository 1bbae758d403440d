"""The buses behind a delta winding, where no current can return through earth."""

import numpy as np

from ...conductors import EARTH, PHASES
from .circuit import INJECTIONS, WIRED, Circuit
from .elements import Element

_IMPEDANCE = 2


def is_earthed_wye(element: Element) -> bool:
    return element.nodes[0][-1] == EARTH and sorted(element.nodes[0][:-1]) == list(PHASES)


def unearthed_buses(circuit: Circuit, sections: dict[str, int]) -> set[str]:
    """Return the buses of the sections in which nothing holds the voltage to earth.

    A three-phase wye of constant power does not: its star point may lie anywhere.
    """
    earthed: set[int | None] = set()
    for kind in WIRED:
        for group in circuit.elements[kind].groups:
            for terminal in range(len(group.nodes)) if group.in_service else ():
                buses = group.each_bus(terminal)[_earths(group, terminal)]
                earthed.update(map(sections.get, buses.tolist()))
    return {bus for bus, section in sections.items() if section not in earthed}


def _earths(group: Element, terminal: int) -> np.ndarray:
    """Return which members have a path from this terminal to earth or to a neutral."""
    if set(group.nodes[terminal]) <= set(PHASES):
        return np.zeros(len(group.index), bool)
    if group.kind == "transformer" and group.phases == 3:
        return group.objects.texts("conn", terminal + 1)[group.index] != "delta"
    if group.kind in INJECTIONS and is_earthed_wye(group):
        return group.each("model") == _IMPEDANCE
    return np.ones(len(group.index), bool)
