"""Added loads between conductors: where each one is connected."""

import numpy as np

from ....kernels.arrays import Complex, Index
from ....kernels.network import BASE_KVA
from ....kernels.phases.network import NEUTRAL_SLOT
from ....kernels.phases.ports import Ports, constant_power_ports
from ..powers import ANY, AddedLoads
from .network import PhaseModel

#: The first of the pairs that lie between two phases.
FIRST_DELTA = 3


def added_ports(model: PhaseModel, added: AddedLoads) -> Ports:
    """Return a port for each pair of conductors that one of the added loads draws from."""
    of_customers = _through_legs(model, added.take(added.load != ANY))
    of_buses = _at_buses(model, added.take(added.load == ANY))
    return _ports(*of_customers).joined(_ports(*of_buses))


def _ports(first: Index, second: Index, drawn_kva: Complex) -> Ports:
    # A conductor's base is a third of the three-phase one.
    return constant_power_ports(first, second, drawn_kva * complex(-3 / BASE_KVA))


def legs_of_loads(model: PhaseModel, loads: Index) -> tuple[np.ndarray, np.ndarray]:
    """Return for each leg of these loads the place of its load among them, and the leg."""
    start, stop = (np.searchsorted(model.legs.row, loads, side) for side in ("left", "right"))
    item = np.repeat(np.arange(len(loads)), stop - start)
    return item, start[item] + np.arange(len(item)) - np.searchsorted(item, item)


def _through_legs(model: PhaseModel, added: AddedLoads) -> tuple[Index, Index, Complex]:
    item, leg = legs_of_loads(model, added.load)
    chosen = (added.pair[item] == ANY) | (added.pair[item] % 3 == model.legs.place[leg])
    item, leg = item[chosen], leg[chosen]
    return (
        model.legs.first[leg],
        model.legs.second[leg],
        added.s_kva[item] / np.bincount(item)[item],
    )


def pairs_at(model: PhaseModel, bus: Index, pair: Index) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs that loads at these buses draw from, each with the place of its load."""
    live, is_even = model.live[bus, :3], pair == ANY
    between = np.where(is_even, model.unearthed[bus] & (live.sum(axis=1) > 1), pair >= FIRST_DELTA)
    can = live & (np.roll(live, -1, axis=1) | ~between[:, None])
    item, slot = np.nonzero(np.where(is_even[:, None], can, pair[:, None] % 3 == range(3)))
    return item, slot + FIRST_DELTA * between[item]


def _at_buses(model: PhaseModel, added: AddedLoads) -> tuple[Index, Index, Complex]:
    network, (item, pair) = model.network, pairs_at(model, added.bus, added.pair)
    between, slot = pair >= FIRST_DELTA, pair % 3
    bus = added.bus[item]
    star = np.where(
        network.present[bus, NEUTRAL_SLOT], bus * network.width + NEUTRAL_SLOT, network.earth
    )
    second = np.where(between, bus * network.width + (slot + 1) % 3, star)
    first = (bus * network.width + slot).astype(np.int32)
    return first, second.astype(np.int32), added.s_kva[item] / np.bincount(item)[item]
