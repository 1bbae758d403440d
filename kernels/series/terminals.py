"""Currents that no pair of rows gives: those of ideal links, and those that sources feed in.

They are linear in the voltages and the injected currents, and get rows of their own below the
voltages. All rows, in order:

    free | fixed | the number 1 | left at link buses | left at fixed rows | link starts | link ends
    | inflow of subsystems

What is left at the link buses turns into potentials, as in `flows.link_currents_pu`.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from ..arrays import Complex, Index, Real
from ..assembly import Assembly
from ..compiling import compiled, unsigned
from ..flows import Links
from ..network import Network
from .factors import Factors, factorise, solve_in_place
from .forms import Anchors
from .iteration import Terms, add_currents
from .lanes import phasor, phasors, spread, store


class Combinations(NamedTuple):
    """A sparse matrix whose rows give the rows from `first` on, from earlier rows."""

    first: int
    indptr: Index
    indices: Index
    data: Complex


@dataclass(frozen=True)
class Terminals:
    """`inflow` rows hold conj(S) from the fixed voltages. Link k of `Links.edges` has row k."""

    left: Combinations
    derived: Combinations
    laplacian: Factors
    terms: Terms
    into: Index
    fixed_left: slice
    link_starts: slice
    link_ends: slice
    inflow: slice

    @property
    def row_count(self) -> int:
        return self.inflow.stop

    def fill(self, multipliers: Real, v_pu: Real) -> None:
        _fill(self.left, self.terms, self.into, self.laplacian, self.derived, multipliers, v_pu)


def find_terminals(
    network: Network,
    assembly: Assembly,
    anchors: Anchors,
    links: Links,
    live: Index,
    profiles: tuple[Index, Index],
) -> Terminals:
    """`live` lists the energised branches, and `profiles` those of each term's two powers."""
    branches, row_of_bus, system = network.branches, assembly.row_of_bus, assembly.system
    size, linked, count = system.size, len(links.buses), len(links.edges)
    sizes = [size + len(assembly.v_fixed_pu), 1, linked, len(assembly.v_fixed_pu), count, count]
    one, first_left, *bounds, width = np.cumsum([*sizes, system.block_count]).tolist()
    sections = [slice(*pair) for pair in zip(bounds, [*bounds[1:], width], strict=True)]

    def voltages(buses: Index, factor: Complex) -> Any:
        return _scatter(np.arange(len(buses)), len(buses), factor) @ anchors.matrix(buses, width)

    def end_currents(branch: Index) -> tuple[Any, Any]:
        start, end = branches.from_bus[branch], branches.to_bus[branch]
        y_ff, y_ft, y_tf, y_tt = branches.two_ports_pu(branch)
        at_start = voltages(start, y_ff) + voltages(end, y_ft)
        return at_start, voltages(start, y_tf) + voltages(end, y_tt)

    # A bus can count twice: as a link bus, and towards the fixed row that it is merged into.
    places = np.full((2, network.bus_count), -1, np.int32)
    places[0, links.buses] = np.arange(linked)
    places[1] = np.where(row_of_bus >= size, row_of_bus - size + linked, -1)
    wanted = places.max(axis=0) >= 0
    near = live[wanted[branches.from_bus[live]] | wanted[branches.to_bus[live]]]
    ends = np.concatenate([branches.from_bus[near], branches.to_bus[near]])
    into_ends = vstack(end_currents(near), "csr")

    sources, shunts = network.sources, network.shunts
    lit = anchors.rows[shunts.bus, 0] >= 0
    from_emf = _scatter(np.full(len(sources.bus), one), width, sources.y_pu * sources.v_pu).T
    drawn = [into_ends, voltages(sources.bus, sources.y_pu) - from_emf]
    drawn = vstack([*drawn, voltages(shunts.bus[lit], shunts.y_pu[lit])], "csr")
    at_bus = np.concatenate([ends, sources.bus, shunts.bus[lit]])
    height = linked + len(assembly.v_fixed_pu)
    left = (
        _scatter(places[0, at_bus], height, -1) + _scatter(places[1, at_bus], height, -1)
    ) @ drawn

    start, end = links.edges[:, 1], links.edges[:, 2]
    potentials = [np.where(row < linked, first_left + row, -1) for row in (start, end)]
    through = (_scatter(potentials[0], width, 1) - _scatter(potentials[1], width, 1)).T
    at_start, at_end = end_currents(links.edges[:, 0])

    other_row = anchors.rows[np.roll(ends, len(near)), 0]
    feeds = (row_of_bus[ends] >= size) & (other_row < size)
    subsystem, v_pu = np.full(len(ends), -1), np.zeros(len(ends), np.complex128)
    subsystem[feeds] = system.block_of_row[other_row[feeds]]
    v_pu[feeds] = assembly.v_fixed_pu[row_of_bus[ends[feeds]] - size]
    inflow = _scatter(subsystem, system.block_count, v_pu.conj()) @ into_ends

    injections = network.injections
    kind, term = np.nonzero(places[:, injections.bus] >= 0)
    bus = injections.bus[term]
    return Terminals(
        _combinations(first_left, left),
        _combinations(sections[1].start, vstack([at_start + through, at_end - through, inflow])),
        factorise(links.laplacian()),
        Terms(
            row_of_bus[bus],
            injections.s_pu[term],
            injections.exponent[term],
            *(profile[term] for profile in profiles),
        ),
        places[kind, bus] + np.int32(first_left),
        *sections,
    )


def _scatter(rows: np.ndarray, height: int, factors: Any) -> Any:
    """Return the matrix that adds item k, times its factor, to row `rows[k]` if that is not −1."""
    item = np.flatnonzero(rows >= 0)
    data = np.broadcast_to(factors, len(rows))[item].astype(np.complex128)
    return csr_array((data, (rows[item], item)), shape=(height, len(rows)))


def _combinations(first: int, matrix: Any) -> Combinations:
    rows: Any = csr_array(matrix, dtype=np.complex128)
    return Combinations(
        first, rows.indptr.astype(np.int32), rows.indices.astype(np.int32), rows.data
    )


@compiled
def _combine(matrix: Combinations, v_pu: Real) -> None:
    for row in range(len(matrix.indptr) - 1):
        value = phasor(spread(0.0), spread(0.0))
        for entry in range(matrix.indptr[row], matrix.indptr[row + 1]):
            value = value + matrix.data[entry] * phasors(v_pu, matrix.indices[entry])
        store(v_pu, matrix.first + row, value)


@unsigned
def _fill(
    left: Combinations,
    terms: Terms,
    into: Index,
    laplacian: Factors,
    derived: Combinations,
    multipliers: Real,
    v_pu: Real,
) -> None:
    for block in range(len(v_pu)):
        v = v_pu[block]
        _combine(left, v)
        add_currents(terms, 0, len(into), multipliers[block], v, into, v)
        solve_in_place(laplacian, v[left.first :])
        _combine(derived, v)
