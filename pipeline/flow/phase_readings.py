"""What instruments would show in an unbalanced load flow. All arrays have the step first."""

from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Mask, Real
from ...kernels.network import BASE_KVA
from ...kernels.network import Branches as Sections
from ...kernels.phases.flows import AT_END, AT_START
from ...kernels.phases.measures import BusVoltages, bus_voltages
from ...kernels.phases.network import PhaseNetwork
from .phase_solver import PhaseFlow

#: EN 50160's limit on the negative sequence, relative to the positive one.
UNBALANCE_PERCENT = 2.0


class Customers(NamedTuple):
    """Across each customer's own terminals, in p.u. of their nominal voltage.

    The drops are to the lowest of these, from the mean of the busbar's phases.
    """

    lowest_pu: Real
    highest_pu: Real
    drop_percent: Real
    lv_drop_percent: Real
    unbalance_percent: Real


class Branches(NamedTuple):
    """`current_a` and `loading_percent` are those of the conductor that carries the most."""

    current_a: Real
    loading_percent: Real
    loss_kw: Real


def buses(flow: PhaseFlow) -> BusVoltages:
    return bus_voltages(flow.v_pu, flow.model.live, flow.model.unearthed)


def customer_voltages_pu(flow: PhaseFlow) -> tuple[Real, Real]:
    """Return the lowest and the highest voltage across each load's terminals; NaN if it is off."""
    legs, v_pu = flow.model.legs, flow.v_pu.reshape(len(flow.v_pu), -1)
    across_pu = np.abs(v_pu.take(legs.first, 1) - v_pu.take(legs.second, 1)) / legs.rated_pu
    lowest_pu, highest_pu = np.full((2, len(v_pu), len(legs.cut_off)), np.nan)
    if len(starts := np.flatnonzero(np.diff(legs.row, prepend=-1))):
        rows = legs.row.take(starts).astype(np.intp)
        lowest_pu[:, rows] = np.minimum.reduceat(across_pu, starts, axis=1)
        highest_pu[:, rows] = np.maximum.reduceat(across_pu, starts, axis=1)
    lowest_pu[:, legs.cut_off] = highest_pu[:, legs.cut_off] = np.nan
    return lowest_pu, highest_pu


def customers(flow: PhaseFlow, at_buses: BusVoltages) -> Customers:
    bus = flow.prepared.grid["loads"]["bus_id"].astype(np.intp)
    lowest_pu, highest_pu = customer_voltages_pu(flow)
    drops = []
    for name in ("busbar", "lv_busbar"):
        reference = flow.prepared.topology[name].take(bus)
        drop_pu = at_buses.mean_pu.take(reference, 1) - lowest_pu
        drops.append(np.where(reference < 0, np.nan, 100 * drop_pu))
    unbalance_percent = at_buses.unbalance_percent.take(bus, 1) + 0 * lowest_pu
    return Customers(lowest_pu, highest_pu, drops[0], drops[1], unbalance_percent)


def branches(flow: PhaseFlow) -> Branches:
    model, current_pu = flow.prepared.model, flow.flows.current_pu
    ends, plain = model.branches, model.branches.plain_count
    current_a = np.maximum(
        current_pu[:, AT_START] * model.base_a.take(ends.from_bus),
        current_pu[:, AT_END] * model.base_a.take(ends.to_bus),
    )
    loading_percent = np.empty_like(current_a)
    np.multiply(current_a[:, :plain], 100 / model.rating_a, out=loading_percent[:, :plain])
    share = (
        current_pu[:, AT_START:, plain:]
        / (model.rating_pu * rating_factors(flow.model.network, ends)).T
    )
    loading_percent[:, plain:] = 100 * np.maximum(share[:, 0], share[:, 1])
    return Branches(current_a, loading_percent, flow.flows.loss_pu * BASE_KVA)


def conductor_currents_a(flow: PhaseFlow, slot: int | slice) -> Real:
    """Return the current in a, b, c or n. A transformer's is at its low-voltage side."""
    model = flow.prepared.model
    return flow.flows.current_pu[:, slot] * model.base_a.take(model.branches.to_bus)


def rating_factors(network: PhaseNetwork, branches: Sections) -> Real:
    """A single-phase unit has its whole rating on one phase, or between two."""
    factors = np.ones((len(branches.ratio), 2))
    for group in network.elements:
        if group.branch is not None and group.split == 2 and not group.is_line:
            is_phase: Mask = (group.nodes % network.width < 3) & (group.nodes != network.earth)
            between = is_phase.reshape(-1, 2, 2).all(axis=2)
            factors[group.branch - branches.plain_count] = np.where(between, 3**0.5, 3)
    return factors
