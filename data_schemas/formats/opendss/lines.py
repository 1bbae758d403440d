"""Lines, reactors, capacitors and faults, from the admittances that OpenDSS has given them."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ...conductors import EARTH, NEUTRAL, PHASES, Conductors, conductors_text
from ..rows import Matrix, line_cells
from .circuit import NEUTRAL_AS_PHASE, Circuit
from .elements import Element, NotModelled, equal_rows
from .objects import Objects

# In the order in which OpenDSS numbers its units, from 1.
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
# The same for an impedance, which is the inverse of an admittance.
_INVERSE_ROUNDING = 1e-13


def add_passive(circuit: Circuit, element: Element, nominal_kv: dict[str, float]) -> None:
    live = [terminal for terminal, nodes in enumerate(element.nodes) if any(nodes)]
    is_series = len(live) == 2 and element.same(element.each_bus(0) != element.each_bus(1))
    y_s = element.each_admittances_s()
    if element.same(_largest(y_s - y_s.transpose(0, 2, 1)) > 1e-6 * _largest(y_s)):
        raise NotModelled("a Z2 that differs from its Z1", "Leave out Z2")
    if is_series:
        _add_lines(circuit, element, y_s)
    elif live:
        bus = element.buses[live[0]]
        _add_shunts(circuit, element, element.admittances_s(), bus, nominal_kv[bus])


def _largest(matrices: Matrix) -> np.ndarray:
    return np.abs(matrices).max(axis=(1, 2))


def _add_lines(circuit: Circuit, element: Element, y_s: Matrix) -> None:
    size, is_line = len(element.nodes[0]), element.kind == "line"
    km = element.objects.computed("km", _lengths_km)[element.index] if is_line else np.ones(1)
    if not element.same(km > 0):
        raise NotModelled("no positive length", "Give it one")
    try:
        z_ohm = np.linalg.inv(-y_s[:, :size, size:]).astype(complex, copy=False)
    except np.linalg.LinAlgError:
        element.same(element.index)
        raise NotModelled("no path between its buses", "Disable it") from None
    shunt_s = 2 * (y_s[:, :size, :size] + y_s[:, :size, size:])
    per_km = 1 / km[:, None, None]
    z_ohm_per_km = _rounded(z_ohm * per_km, _INVERSE_ROUNDING * _largest(z_ohm) / km)
    # A capacitance is a round number in farad, and not in siemens.
    to_farad = 1 / (2 * np.pi * circuit.hertz)
    noise = _ROUNDING * _largest(y_s) * to_farad / km
    y_s_per_km = _rounded(shunt_s * per_km * to_farad, noise) / to_farad
    closed = [len(opened) < size for opened in element.opened]
    # A conductor that is open at one end carries no current, so the others do not feel it.
    cut = set().union(*(opened for opened in element.opened if len(opened) < size))
    if not (kept := [n for n in range(size) if n not in cut]):
        kept, closed = list(range(size)), [False, False]
    start, end = (tuple(nodes[n] for n in kept) for nodes in element.nodes)
    if any(NEUTRAL in ends and set(ends) & set(PHASES) for ends in zip(start, end, strict=True)):
        raise NotModelled(*NEUTRAL_AS_PHASE)
    matrices = np.stack([z_ohm_per_km, y_s_per_km], axis=1)[:, :, kept][:, :, :, kept]
    as_bytes = np.ascontiguousarray(matrices).reshape(len(y_s), -1).view(f"V{matrices[0].nbytes}")
    rating_a = element.each("normamps") if is_line else np.zeros(len(y_s))
    rating_a, km = np.where(rating_a > 0, rating_a, np.nan), np.broadcast_to(km, len(y_s))
    for members in equal_rows(np.array(as_bytes.ravel().tolist(), object)):
        lines, (z, y) = element.part(members), matrices[members[0]]
        circuit.add(
            "lines",
            lines,
            line_id=lines.each_name if is_line else f"{element.kind}." + lines.each_name,
            from_bus=lines.each_bus(0),
            to_bus=lines.each_bus(1),
            length_km=km[members],
            rating_a=rating_a[members] if is_line else None,
            from_closed=closed[0],
            to_closed=closed[1],
            **line_cells(start, end, z, y, circuit.hertz),
        )


def _rounded(matrices: np.ndarray, noise: np.ndarray) -> Matrix:
    """Drop the digits below each one's noise, so that lines of one type get equal values."""
    scale = 10 ** -np.ceil(np.log10(2 * noise))[:, None, None]
    # Adding zero turns −0 into 0.
    real, imag = (
        np.rint(part * scale) / scale + 0.0 for part in (np.real(matrices), np.imag(matrices))
    )
    return real + 1j * imag


def _denoised(matrix: Matrix, noise: float) -> Matrix:
    real, imag = (np.where(np.abs(part) > noise, part, 0) for part in (matrix.real, matrix.imag))
    return real + 1j * imag


def _lengths_km(lines: Objects) -> np.ndarray:
    """A length without a unit is in that of its line code, and failing that counts as km."""
    unit = lines.numbers("units").copy()
    if len(unstated := np.flatnonzero(unit == 0)):
        codes = lines.texts("linecode")[unstated]
        for members in equal_rows(codes):
            if code := codes.item(members[0]):
                lines.engine.call("LineCodes_Set_Name", code.encode())
                unit[unstated[members]] = lines.engine.call("LineCodes_Get_Units")
    return lines.numbers("length") * np.array([1, *_KM.values()])[unit]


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
