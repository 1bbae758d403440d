"""Lines, reactors, capacitors and faults, from the admittances that OpenDSS has given them."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ...conductors import EARTH, NEUTRAL, PHASES, Conductors, conductors_text
from ..rows import Matrix, line_cells
from .circuit import NEUTRAL_AS_PHASE, Circuit, Element, NotModelled

_KM = {
    "mi": 1.609344,
    "kft": 0.3048,
    "km": 1,
    "m": 1e-3,
    "ft": 0.3048e-3,
    "in": 25.4e-6,
    "cm": 1e-5,
    "mm": 1e-6,
}
# What is left of a sum of admittances by rounding alone, relative to the largest.
_ROUNDING = 4e-15


def add_passive(circuit: Circuit, element: Element, nominal_kv: dict[str, float]) -> None:
    y_s = element.admittances_s()
    if np.abs(y_s - y_s.T).max() > 1e-6 * np.abs(y_s).max():
        raise NotModelled("a Z2 that differs from its Z1", "Leave out Z2")
    live = {bus for bus, nodes in zip(element.buses, element.nodes, strict=True) if any(nodes)}
    if len(live) == 2:
        _add_line(circuit, element, y_s)
    elif live:
        bus = live.pop()
        _add_shunts(circuit, element, y_s, bus, nominal_kv[bus])


def _add_line(circuit: Circuit, element: Element, y_s: Matrix) -> None:
    size, is_line = len(element.nodes[0]), element.kind == "line"
    try:
        z_ohm = np.linalg.inv(-y_s[:size, size:]).astype(complex)
    except np.linalg.LinAlgError:
        raise NotModelled("no path between its buses", "Disable it") from None
    z_ohm = _denoised(z_ohm, 1e-13 * np.abs(z_ohm).max())
    shunt_s = _denoised(2 * (y_s[:size, :size] + y_s[:size, size:]), _ROUNDING * np.abs(y_s).max())
    closed = [len(opened) < size for opened in element.opened]
    # A conductor that is open at one end carries no current, so the others do not feel it.
    cut = set().union(*(opened for opened in element.opened if len(opened) < size))
    if kept := [n for n in range(size) if n not in cut]:
        z_ohm, shunt_s = z_ohm[kept][:, kept], shunt_s[kept][:, kept]
    else:
        kept, closed = list(range(size)), [False, False]
    start, end = (tuple(nodes[n] for n in kept) for nodes in element.nodes)
    if any(NEUTRAL in ends and set(ends) & set(PHASES) for ends in zip(start, end, strict=True)):
        raise NotModelled(*NEUTRAL_AS_PHASE)
    km = _length_km(circuit, element) if is_line else 1.0
    rating_a = element.dss.CktElement.NormalAmps() if is_line else 0
    circuit.add(
        "lines",
        element,
        line_id=element.name if is_line else element.full_name,
        from_bus=element.buses[0],
        to_bus=element.buses[1],
        length_km=km,
        rating_a=rating_a if rating_a > 0 else None,
        from_closed=closed[0],
        to_closed=closed[1],
        **line_cells(start, end, z_ohm / km, shunt_s / km, circuit.hertz),
    )


def _denoised(matrix: Matrix, noise: float) -> Matrix:
    real, imag = (np.where(np.abs(part) > noise, part, 0) for part in (matrix.real, matrix.imag))
    return real + 1j * imag


def _length_km(circuit: Circuit, line: Element) -> float:
    """A length without a unit is in that of its line code, and failing that counts as km."""
    length, unit = line.number("length"), line.text("units")
    if unit not in _KM and (code := line.text("linecode")):
        circuit.dss.LineCodes.Name(code)
        unit = ("none", *_KM)[circuit.dss.LineCodes.Units()]
    if not length > 0:
        raise NotModelled("no positive length", "Give it one")
    return length * _KM.get(unit, 1)


def _add_shunts(circuit: Circuit, element: Element, y_s: Matrix, bus: str, kv: float) -> None:
    """Any element within one bus is a set of admittances between pairs of its conductors."""
    closed = all(element.is_closed(terminal) for terminal in range(len(element.nodes)))
    common = {"bus_id": bus, "in_service": element.in_service and closed}
    groups = list(_groups(_pairs(y_s, sum(element.nodes, ()))))
    for connection, nodes, count, siemens in groups:
        name = element.full_name + (f".{conductors_text(nodes)}" if len(groups) > 1 else "")
        if not set(nodes) & set(PHASES) and siemens.real >= 0:
            for node in nodes[:-1]:
                between = conductors_text((node, nodes[-1]))
                circuit.add(
                    "earthings",
                    element,
                    earthing_id=f"{name}.{between}" if count > 1 else name,
                    between=between,
                    r_ohm=(1 / siemens).real,
                    x_ohm=(1 / siemens).imag,
                    **common,
                )
            continue
        kva = 1e3 * count * siemens.conjugate() * kv**2 / (3 if connection == "wye" else 1)
        circuit.add(
            "shunts",
            element,
            shunt_id=name,
            phase=conductors_text(nodes),
            connection=connection,
            p_kw=kva.real,
            q_kvar=kva.imag,
            **common,
        )


def _pairs(y_s: Matrix, nodes: Conductors) -> dict[tuple[int, int], complex]:
    """Return the admittance between each two conductors, of which a phase comes first."""
    distinct = sorted({*nodes, EARTH}, key=lambda node: (node not in PHASES, node == EARTH, node))
    incidence = np.equal.outer(nodes, distinct).astype(float)
    nodal = incidence.T @ y_s @ incidence
    nodal[:, -1] = -nodal[:, :-1].sum(axis=1)
    nodal = _denoised(nodal, _ROUNDING * np.abs(y_s).max())
    pairs = combinations(range(len(distinct)), 2)
    return {(distinct[i], distinct[j]): complex(-nodal[i, j]) for i, j in pairs if nodal[i, j]}


def _groups(
    pairs: dict[tuple[int, int], complex],
) -> Iterator[tuple[str, Conductors, int, complex]]:
    """Gather equal admittances as a wye or a delta: its conductors, size and one's siemens."""
    equal: dict[tuple[int | None, str], list[tuple[int, int]]] = {}
    for pair, siemens in pairs.items():
        star = None if pair[1] in PHASES else pair[1]
        equal.setdefault((star, f"{siemens:.9g}"), []).append(pair)
    for (star, _), members in equal.items():
        siemens = pairs[members[0]]
        if star is not None:
            yield "wye", (*(pair[0] for pair in members), star), len(members), siemens
        elif len(members) == len(PHASES):
            yield "delta", PHASES, len(members), siemens
        else:
            yield from (("delta", pair, 1, siemens) for pair in members)
