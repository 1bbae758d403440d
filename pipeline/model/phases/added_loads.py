"""Added loads between conductors: where each one is connected, and design peaks by phase."""

import numpy as np

from ....kernels import coincidence
from ....kernels.arrays import Complex, Index
from ....kernels.network import BASE_KVA
from ....kernels.phases.network import NEUTRAL_SLOT
from ....kernels.phases.ports import Ports, constant_power_ports
from ..powers import ANY, AddedLoads
from ..prepared import Prepared
from .network import PhaseModel

#: The first of the pairs that lie between two phases.
_DELTA = 3


def added_ports(model: PhaseModel, added: AddedLoads) -> Ports:
    """Return a port for each pair of conductors that one of the added loads draws from."""
    of_customers = _through_legs(model, added.take(added.load != ANY))
    of_buses = _at_buses(model, added.take(added.load == ANY))
    return _ports(*of_customers).joined(_ports(*of_buses))


def _ports(first: Index, second: Index, drawn_kva: Complex) -> Ports:
    # A conductor's base is a third of the three-phase one.
    return constant_power_ports(first, second, drawn_kva * complex(-3 / BASE_KVA))


def _legs_of(model: PhaseModel, loads: Index) -> tuple[np.ndarray, np.ndarray]:
    """Return for each leg of these loads the place of its load among them, and the leg."""
    start, stop = (np.searchsorted(model.legs.row, loads, side) for side in ("left", "right"))
    item = np.repeat(np.arange(len(loads)), stop - start)
    return item, start[item] + np.arange(len(item)) - np.searchsorted(item, item)


def _through_legs(model: PhaseModel, added: AddedLoads) -> tuple[Index, Index, Complex]:
    item, leg = _legs_of(model, added.load)
    chosen = (added.pair[item] == ANY) | (added.pair[item] % 3 == model.legs.place[leg])
    item, leg = item[chosen], leg[chosen]
    return (
        model.legs.first[leg],
        model.legs.second[leg],
        added.s_kva[item] / np.bincount(item)[item],
    )


def _at_buses(model: PhaseModel, added: AddedLoads) -> tuple[Index, Index, Complex]:
    network, live, is_even = model.network, model.live[added.bus, :3], added.pair == ANY
    between = np.where(
        is_even, model.unearthed[added.bus] & (live.sum(axis=1) > 1), added.pair >= _DELTA
    )
    can = live & (np.roll(live, -1, axis=1) | ~between[:, None])
    item, slot = np.nonzero(np.where(is_even[:, None], can, added.pair[:, None] % 3 == range(3)))
    bus = added.bus[item]
    star = np.where(
        network.present[bus, NEUTRAL_SLOT], bus * network.width + NEUTRAL_SLOT, network.earth
    )
    second = np.where(between[item], bus * network.width + (slot + 1) % 3, star)
    first = (bus * network.width + slot).astype(np.int32)
    return first, second.astype(np.int32), added.s_kva[item] / np.bincount(item)[item]


def spreads_by_phase(
    prepared: Prepared, model: PhaseModel, loads: Index, spread_kva: Complex
) -> AddedLoads:
    """Return loads that put the joint spread of these customers on each branch.

    In an LV grid each phase carries that of the customers on it. Above it the phases carry equal
    shares of that of all the customers, as in a balanced solve.
    """
    legs, parent, lv_busbar = model.legs, prepared.parent, prepared.topology["lv_busbar"]
    item, leg = _legs_of(model, loads)
    bus = prepared.grid["loads"]["bus_id"][loads[item]]
    weight, leg_count = np.abs(model.leg_kw[leg]), np.bincount(item)[item]
    weight = np.where(np.bincount(item, weight)[item] > 0, weight, 1.0)
    leg_kva = spread_kva[item] * weight / np.bincount(item, weight)[item]
    # Three legs in delta load an earthed grid's phases as three in wye do.
    between = (legs.rated_pu[leg] != 1) & (model.unearthed[bus] | (leg_count < 3))
    pair, in_lv = legs.place[leg] + _DELTA * between, lv_busbar[bus] >= 0

    def reliefs(parent: Index, at: Index, own_kva: Complex) -> Complex:
        """Return, by bus, what the groups that meet there draw less than their sum."""
        relief_kva = np.zeros(len(parent), np.complex128)
        meeting, net_kva = coincidence.spread_loads_pu(parent, at, own_kva)
        relief_kva[meeting] = net_kva
        np.subtract.at(relief_kva, at, own_kva)
        return relief_kva

    supplied = np.unique(item, return_index=True)[1]
    even_kva = reliefs(parent, bus[supplied], spread_kva[item[supplied]])
    # A transformer mixes the phases, so each of them is followed only as far as that.
    by_line = prepared.topology["supply_branch"] < prepared.network.branches.plain_count
    same_phase = np.where(by_line & (lv_busbar >= 0), parent, np.int32(-1))
    parts = [AddedLoads.of(bus, leg_kva, loads[item], pair)]
    left_kva = np.where(lv_busbar >= 0, even_kva, 0)
    for number in np.unique(pair[in_lv]).tolist():
        mine = in_lv & (pair == number)
        relief_kva = reliefs(same_phase, bus[mine], leg_kva[mine])
        at = np.flatnonzero(relief_kva)
        parts.append(AddedLoads.of(at, relief_kva[at], pair=number))
        left_kva -= relief_kva
    # The phases do not peak together. That relief comes above the LV grid's transformer.
    even_kva[lv_busbar >= 0] = 0
    lv_bus = np.flatnonzero((lv_busbar >= 0) & (parent[lv_busbar] >= 0))
    np.add.at(even_kva, parent[lv_busbar[lv_bus]], left_kva[lv_bus])
    at = np.flatnonzero(even_kva)
    return AddedLoads.joined([*parts, AddedLoads.of(at, even_kva[at])])
