"""All but the plain lines, as lists of linear steps on one array of phasors.

Its rows are the nodes' voltages, then the currents left at the nodes, and then other currents: at
the terminals of elements, in ideal links, and sums of those.
"""

from math import prod
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Complex, Index
from ...flows import Links
from ...series.factors import Factors, factorise
from ..network import NEUTRAL_SLOT, Elements, PhaseNetwork

WIDTH = 4
# What is read of each branch: the largest |I|² at each end, that of the neutral, and the loss.
START, END, NEUTRAL, LOSS = range(4)
_SLOTS = np.arange(WIDTH)


class Transfers(NamedTuple):
    """In this order, each row `source` times its factor is added to the row `to`."""

    to: Index
    source: Index
    factor: Complex


class Gauges(NamedTuple):
    """The current in `row` counts towards a reading of `branch`."""

    row: Index
    branch: Index
    reading: Index


class Powers(NamedTuple):
    """The active power of two rows counts towards a branch's loss, or the supply at a bus."""

    voltage: Index
    current: Index
    owner: Index


class Circuit(NamedTuple):
    """Between the two lists of transfers, the rows from each of `potentials` on are solved for.

    The row `one` holds the number 1. `balanced` is the subsystem in which each node must have no
    current left, or else negative. `first_terminal` is the row of the current into the first
    terminal of each branch that is an element.
    """

    before: Transfers
    laplacian: Factors
    potentials: Index
    after: Transfers
    links: Index
    gauges: Gauges
    losses: Powers
    supplies: Powers
    balanced: Index
    one: int
    rows: int
    first_terminal: Index


def circuit_of(
    network: PhaseNetwork, links: Links, into: Index, subsystem: Index, fixed: Index
) -> Circuit:
    """`into` is the bus that stands for each one, and `fixed` lists those with a fixed voltage."""
    rows = _Rows(network)
    for group in network.elements:
        rows.add_elements(group)
    phases = _nodes(fixed)[:, :NEUTRAL_SLOT]
    rows.supplies.add(phases, rows.copy_left(phases), fixed[:, None])
    potentials = rows.add_links(links, into)
    merged = np.flatnonzero(into != np.arange(len(into)))
    rows.after.add(rows.left + _nodes(into[merged]), rows.left + _nodes(merged), 1)
    balanced = np.repeat(np.append(subsystem, np.int32(-1)), WIDTH)
    balanced[_nodes(merged)] = balanced[network.earthed] = -1
    return Circuit(
        Transfers(*rows.before.columns(np.complex128)),
        factorise(links.laplacian()),
        potentials[:, 0].astype(np.int32),
        Transfers(*rows.after.columns(np.complex128)),
        links.edges[:, 0].copy(),
        Gauges(*rows.gauges.columns()),
        Powers(*rows.losses.columns()),
        Powers(*rows.supplies.columns()),
        balanced,
        rows.one,
        rows.count,
        rows.first_terminal,
    )


def _nodes(buses: np.ndarray) -> np.ndarray:
    return WIDTH * buses[:, None] + _SLOTS


class _Triples:
    """Three columns that grow by arrays which broadcast together."""

    def __init__(self) -> None:
        self._columns: tuple[list, list, list] = [], [], []

    def add(self, *three: Any, where: Any = True) -> None:
        *three, where = np.broadcast_arrays(*three, where)  # pyright: ignore[reportAssignmentType]
        for column, values in zip(self._columns, three, strict=True):
            column.append(values[where])

    def columns(self, last: type = np.int32) -> list[Any]:
        kinds = zip(self._columns, (np.int32, np.int32, last), strict=True)
        return [np.concatenate([[], *column]).astype(kind) for column, kind in kinds]


class _Rows:
    """Hands out the rows of a circuit, and collects the steps that fill them."""

    def __init__(self, network: PhaseNetwork) -> None:
        self._network, self.one = network, network.earth + 1
        self.left = network.earth + WIDTH
        self.count = 2 * self.left
        self.first_terminal = np.full(len(network.lines.wires), -1, np.int32)
        self.before, self.after, self.gauges = _Triples(), _Triples(), _Triples()
        self.losses, self.supplies = _Triples(), _Triples()

    def new(self, *shape: int) -> np.ndarray:
        self.count += prod(shape)
        return np.arange(self.count - prod(shape), self.count).reshape(shape)

    def copy_left(self, nodes: np.ndarray) -> np.ndarray:
        copy = self.new(*nodes.shape)
        self.before.add(copy, self.left + nodes, 1)
        return copy

    def add_elements(self, group: Elements) -> None:
        nodes, terminals = group.nodes, self.new(*group.nodes.shape)
        self.before.add(terminals[:, :, None], nodes[:, None, :], group.y_pu, where=group.y_pu != 0)
        if group.i_source_pu is not None:
            self.before.add(terminals, self.one, -group.i_source_pu)
            self.supplies.add(nodes, terminals, nodes[:, :1] // WIDTH)
        self.before.add(self.left + nodes, terminals, -1)
        if group.branch is None:
            return
        self.first_terminal[group.branch] = terminals[:, 0]
        self.losses.add(nodes, terminals, group.branch[:, None])
        is_neutral = (nodes == self._network.earth) | (nodes % WIDTH == NEUTRAL_SLOT)
        for reading, end in ((START, slice(group.split)), (END, slice(group.split, None))):
            self.gauges.add(terminals[:, end], group.branch[:, None], reading)
            if group.is_line or reading == END:
                self._add_neutral(terminals[:, end], is_neutral[:, end], group.branch)

    def add_links(self, links: Links, into: Index) -> np.ndarray:
        """Return the potentials' rows as (slot, link bus). The last bus is the earthed one."""
        potentials = self.new(WIDTH, len(links.buses) + 1)
        self.before.add(potentials.T[:-1], self.left + _nodes(links.buses), 1)
        self._take_off_solid_earths(links, into, potentials)
        branch, currents = links.edges[:, 0], self.new(len(links.edges), WIDTH)
        for side, sign in ((1, 1), (2, -1)):
            self.after.add(currents, potentials.T[links.edges[:, side]], sign)
        for reading in (START, END):
            self.gauges.add(currents, branch[:, None], reading)
        has_neutral = self._network.present[self._network.lines.from_bus[branch], NEUTRAL_SLOT]
        self._add_neutral(currents, has_neutral[:, None] & (_SLOTS == NEUTRAL_SLOT), branch)
        return potentials

    def _take_off_solid_earths(self, links: Links, into: Index, potentials: np.ndarray) -> None:
        """Those of a group of linked buses share whatever the group has left on that conductor."""
        bus, slot = np.divmod(self._network.solid, WIDTH)
        place = np.full(len(into), -1)
        place[links.buses] = np.arange(len(links.buses))
        standing, group, sharing = np.unique(
            into[bus] * WIDTH + slot, return_inverse=True, return_counts=True
        )
        totals, total_of = self.copy_left(standing), np.full(self.left, -1)
        total_of[standing] = totals
        to = total_of[_nodes(into[links.buses])]
        self.before.add(to, self.left + _nodes(links.buses), 1, where=to >= 0)
        own = potentials[slot, place[bus]]
        self.before.add(own, totals[group], -1 / sharing[group], where=place[bus] >= 0)

    def _add_neutral(self, currents: np.ndarray, is_neutral: np.ndarray, branch: Index) -> None:
        """Without a neutral conductor, what the others add up to returns another way."""
        total, counts = self.new(len(branch)), is_neutral | ~is_neutral.any(axis=1, keepdims=True)
        self.after.add(total[:, None], currents, 1, where=counts)
        self.gauges.add(total, branch, NEUTRAL)
