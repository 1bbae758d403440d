"""Design peaks by phase: each conductor carries the joint spread of the customers on it.

A phase is followed through a region, which ends at the transformers that mix the phases. All that
lies behind such a transformer counts above it as one customer, with the joint spread.
"""

import numpy as np

from ....kernels import coincidence
from ....kernels.arrays import Complex, Index
from ..graphs import Groups
from ..powers import ANY, AddedLoads
from ..prepared import Prepared
from .added_loads import FIRST_DELTA, legs_of_loads, pairs_at
from .network import PhaseModel


def spreads_by_phase(
    prepared: Prepared, model: PhaseModel, loads: Index, spread_kva: Complex
) -> AddedLoads:
    """Return loads that put the joint spread of these customers on each branch."""
    own = _on_legs(prepared, model, loads, spread_kva)
    parent, same_phase = prepared.parent, _same_phase_parents(prepared, model)
    top = _tops(same_phase)
    supplied = np.isin(loads, own.load)
    bus = prepared.grid["loads"]["bus_id"][loads[supplied]]
    joint_kva = coincidence.joint_spreads_pu(parent, bus, spread_kva[supplied])

    fed = np.flatnonzero((same_phase < 0) & (parent >= 0) & (joint_kva != 0)).astype(np.int32)
    regions = AddedLoads.of(parent[fed], joint_kva[fed], pair=_supply_pairs(prepared, model, fed))
    item, pair = pairs_at(model, regions.bus, regions.pair)
    shares_kva = regions.s_kva[item] / np.bincount(item)[item]
    groups = AddedLoads.joined([own, AddedLoads.of(regions.bus[item], shares_kva, pair=pair)])

    parts, drawn_kva = [own], np.zeros(len(parent), np.complex128)
    for number in np.unique(groups.pair).tolist():
        mine = groups.take(groups.pair == number)
        meeting, net_kva = coincidence.spread_loads_pu(same_phase, mine.bus, mine.s_kva)
        np.add.at(drawn_kva, top[meeting], net_kva)
        # The customers and the regions draw their own, so only the difference is added.
        relief_kva = np.zeros(len(parent), np.complex128)
        relief_kva[meeting] = net_kva
        np.subtract.at(relief_kva, mine.bus, mine.s_kva)
        at = np.flatnonzero(relief_kva)
        parts.append(AddedLoads.of(at, relief_kva[at], pair=number))
    # The phases of a region do not peak together. That relief comes above its transformer.
    return AddedLoads.joined([*parts, regions._replace(s_kva=regions.s_kva - drawn_kva[fed])])


def _on_legs(
    prepared: Prepared, model: PhaseModel, loads: Index, spread_kva: Complex
) -> AddedLoads:
    """Share each customer's spread among its legs, as its power is."""
    legs, (item, leg) = model.legs, legs_of_loads(model, loads)
    bus = prepared.grid["loads"]["bus_id"][loads[item]]
    weight, leg_count = np.abs(model.leg_kw[leg]), np.bincount(item)[item]
    weight = np.where(np.bincount(item, weight)[item] > 0, weight, 1.0)
    leg_kva = spread_kva[item] * weight / np.bincount(item, weight)[item]
    # Three legs in delta load an earthed grid's phases as three in wye do.
    between = (legs.rated_pu[leg] != 1) & (model.unearthed[bus] | (leg_count < 3))
    return AddedLoads.of(bus, leg_kva, loads[item], legs.place[leg] + FIRST_DELTA * between)


def _same_phase_parents(prepared: Prepared, model: PhaseModel) -> Index:
    """Return each bus's parent, or −1 unless a line, a switch or a regulator joins the two."""
    parent, branches, kv = prepared.parent, prepared.network.branches, prepared.model.nominal_kv
    branch = prepared.topology["supply_branch"] - branches.plain_count
    bus = np.flatnonzero(branch >= 0)
    above = parent[bus]
    is_regulator = (
        (kv[bus] == kv[above])
        & np.isclose(np.angle(branches.ratio[branch[bus]]), 0)
        & (model.unearthed[bus] == model.unearthed[above])
        # The buses beyond the grid's own are star points, whose phases are a core's limbs.
        & (np.maximum(bus, above) < len(prepared.grid["buses"]))
    )
    same_phase = parent.copy()
    same_phase[bus[~is_regulator]] = -1
    return same_phase


def _tops(parent: Index) -> Index:
    """Return the bus at the top of each bus's tree."""
    groups, below = Groups(len(parent)), np.flatnonzero(parent >= 0).astype(np.int32)
    groups.join(below, parent[below])
    root, top = groups.roots(), np.empty_like(parent)
    top[root[parent < 0]] = np.flatnonzero(parent < 0)
    return top[root]


def _supply_pairs(prepared: Prepared, model: PhaseModel, tops: Index) -> Index:
    """Return the pair from which a single-phase unit feeds each of these buses, or else `ANY`."""
    network, branches = model.network, prepared.network.branches
    at_ends = np.full((2, len(branches.from_bus)), ANY, np.int32)
    for units in network.elements:
        if units.branch is not None and not units.is_line and units.split == 2:
            slots = np.where(
                units.nodes == network.earth, network.width, units.nodes % network.width
            )
            for end in range(2):
                low, high = np.sort(slots[:, 2 * end : 2 * end + 2]).T
                # Of the pairs of phases only ca does not start at its lower slot.
                between = FIRST_DELTA + np.where(high - low == 1, low, high)
                at_ends[end, units.branch] = np.where(
                    high < 3, between, np.where(low < 3, low, ANY)
                )
    branch = prepared.topology["supply_branch"][tops]
    pair = at_ends[(branches.from_bus[branch] == tops).astype(int), branch]
    # Three live phases come from a bank of units, of which the supply branch is only one.
    return np.where(model.live[tops, :3].all(axis=1), ANY, pair)
