"""Quick load flows of an MV grid in many switch states, to tell which deserve an exact one.

Each LV grid is a constant power at its station. A state is solved by sweeps over the trees that
hang on the busbars. Next to the estimate goes a bound, which allows for all that is simplified.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Complex, Index, Mask, Real, squared
from .compiling import compiled

SWEEPS = 30
SETTLED_PU = 1e-7
COLLAPSED_PU = 0.3
# What the bound allows for the losses and drops of LV grids, which move with their voltage.
CURRENT_SLACK, VOLTAGE_SLACK, LEAST_SLACK_PU = 0.02, 0.2, 2e-5
#: The columns of `Model.room_pu`: how far a node's drop from the busbar may grow, how far its
#: voltage may fall before an LV branch is overloaded, and how far it may rise.
DROP, FALL, RISE = range(3)
#: The columns of the results. The first three are in percentage points beyond a limit.
WORST, SURE, TOTAL, LOSS_PU, SURE_NODE = range(5)


class Model(NamedTuple):
    """Arrays by node or by edge. `half_edges[starts[n]:starts[n + 1]]` are 2·edge + end at node n.

    A node draws `s_pu`, of which `doubt_pu` may be otherwise. It has `v_pu` and `drop_pu` in the
    grid as given. Only if it `is_plain` does its room follow from its own voltage alone. A busbar
    may move by `sway_pu`. An open edge's charging stays at the node `hangs_on`, unless that is −1.
    A busbar's one transformer carries `offset_pu` besides its feeders' powers, up to `supply_pu`.
    """

    node: Index
    half_edges: Index
    starts: Index
    z_pu: Complex
    y_pu: Complex
    allowed_pu: Real
    hangs_on: Index
    s_pu: Complex
    doubt_pu: Real
    v_pu: Real
    drop_pu: Real
    room_pu: Real
    is_plain: Mask
    sway_pu: Real
    offset_pu: Complex
    supply_pu: Real


def estimate(model: Model, busbars: Index, conducts: Mask, toggles: Index, seeds: Mask) -> Real:
    """Return (state, column) for states that each toggle some edges, padded with −1.

    Only feeders count that have one of the nodes `seeds`, or an end of a toggled edge.
    """
    count = len(model.s_pu)
    results = np.empty((len(toggles), 5))
    work = np.empty((5, count), np.int32), np.empty((3, count), complex), np.empty((2, count))
    _estimate(*model, busbars, conducts.copy(), toggles, seeds, *work, results)
    return results


@compiled
def _estimate(
    node: Index,
    half_edges: Index,
    starts: Index,
    z_pu: Complex,
    y_pu: Complex,
    allowed_pu: Real,
    hangs_on: Index,
    s_pu: Complex,
    doubt_pu: Real,
    v0_pu: Real,
    drop0_pu: Real,
    room_pu: Real,
    is_plain: Mask,
    sway_pu: Real,
    offset_pu: Complex,
    supply_pu: Real,
    busbars: Index,
    conducts: Mask,
    toggles: Index,
    seeds: Mask,
    numbers: Index,
    phasors: Complex,
    slacks: Real,
    results: Real,
) -> None:
    order, via, parent, busbar = numbers[0], numbers[1], numbers[2], numbers[3]
    touched, v_pu, i_pu, shunt_pu = numbers[4], phasors[0], phasors[1], phasors[2]
    i_slack, v_slack = slacks[0], slacks[1]
    for state in range(len(toggles)):
        for n in range(len(s_pu)):
            busbar[n], touched[n] = -1, seeds[n]
        for edge in toggles[state]:
            if edge >= 0:
                conducts[edge] = not conducts[edge]
                touched[node[edge, 0]] = touched[node[edge, 1]] = 1
        for root in busbars:
            busbar[root], v_pu[root], v_slack[root] = root, v0_pu[root], 0.0
            i_pu[root], i_slack[root] = 0j, 0.0
        worst, sure, total, loss_pu, sure_node = -np.inf, -np.inf, 0.0, 0.0, -1
        for root in busbars:
            fed_pu, fed_doubt_pu = offset_pu[root], 0.0
            for slot in range(starts[root], starts[root + 1]):
                edge = half_edges[slot] >> 1
                head = node[edge, 1 - (half_edges[slot] & 1)]
                if not conducts[edge] or busbar[head] >= 0:
                    continue
                order[0], via[head], parent[head], busbar[head] = head, edge, root, root
                size, done, counts, is_meshed = 1, 0, False, False
                while done < size:
                    n, done = order[done], done + 1
                    fed_pu, fed_doubt_pu = fed_pu + s_pu[n], fed_doubt_pu + doubt_pu[n]
                    counts, shunt_pu[n], v_pu[n] = counts or touched[n] > 0, 0j, v_pu[root]
                    for place in range(starts[n], starts[n + 1]):
                        edge = half_edges[place] >> 1
                        other = node[edge, 1 - (half_edges[place] & 1)]
                        if not conducts[edge]:
                            shunt_pu[n] += y_pu[edge] if hangs_on[edge] == n else 0j
                            continue
                        shunt_pu[n] += 0.5 * y_pu[edge]
                        if busbar[other] < 0:
                            via[other], parent[other], busbar[other] = edge, n, root
                            order[size], size = other, size + 1
                        elif edge != via[n]:
                            is_meshed = True
                if not counts:
                    continue
                _sweep(order, size, via, parent, z_pu, s_pu, shunt_pu, v_pu, i_pu)
                for k in range(size):
                    i_slack[order[k]] = doubt_pu[order[k]]
                for k in range(size - 1, 0, -1):
                    i_slack[parent[order[k]]] += i_slack[order[k]]
                sway = sway_pu[root]
                for k in range(size):
                    n, edge = order[k], via[order[k]]
                    current, voltage = np.sqrt(squared(i_pu[n])), np.sqrt(squared(v_pu[n]))
                    v_slack[n] = v_slack[parent[n]] + np.sqrt(squared(z_pu[edge])) * i_slack[n]
                    loss_pu += z_pu[edge].real * current * current
                    least = current * (1 - CURRENT_SLACK - sway) - i_slack[n]
                    least -= np.sqrt(squared(y_pu[edge]))
                    of_edge = 100 * (current / allowed_pu[edge] - 1)
                    bound = 100 * (least / allowed_pu[edge] - 1)
                    fall, drop = v0_pu[n] - voltage, v0_pu[root] - voltage
                    more_drop = drop - drop0_pu[n]
                    by_drop = more_drop - room_pu[n, DROP]
                    by_level = max(fall - room_pu[n, FALL], -fall - room_pu[n, RISE])
                    of_node = 100 * max(by_drop, by_level)
                    if is_plain[n]:
                        slack = v_slack[n] + VOLTAGE_SLACK * abs(more_drop) + LEAST_SLACK_PU
                        by_drop -= 0.2 * sway
                        bound = max(bound, 100 * (max(by_drop, by_level - sway) - slack))
                    worst = max(worst, of_edge, of_node)
                    total += max(of_edge, 0.0) + max(of_node, 0.0)
                    if bound > sure and not is_meshed:
                        sure, sure_node = bound, n
            share = np.sqrt(squared(fed_pu)) / supply_pu[root]
            worst, total = max(worst, 100 * (share - 1)), total + 100 * max(share - 1, 0.0)
            least = share * (1 - CURRENT_SLACK - sway_pu[root]) - fed_doubt_pu / supply_pu[root]
            if 100 * (least - 1) > sure:
                sure, sure_node = 100 * (least - 1), root
        for edge in toggles[state]:
            if edge >= 0:
                conducts[edge] = not conducts[edge]
        results[state, WORST], results[state, SURE], results[state, TOTAL] = worst, sure, total
        results[state, LOSS_PU], results[state, SURE_NODE] = loss_pu, sure_node


@compiled
def _sweep(
    order: Index,
    size: int,
    via: Index,
    parent: Index,
    z_pu: Complex,
    s_pu: Complex,
    shunt_pu: Complex,
    v_pu: Complex,
    i_pu: Complex,
) -> None:
    """Solve one feeder, and leave in `i_pu` the current of the edge that leads to each node."""
    for _ in range(SWEEPS):
        for k in range(size):
            n = order[k]
            i_pu[n] = (s_pu[n].conjugate() * (1 / squared(v_pu[n])) + shunt_pu[n]) * v_pu[n]
        for k in range(size - 1, 0, -1):
            i_pu[parent[order[k]]] += i_pu[order[k]]
        change, lowest = 0.0, np.inf
        for k in range(size):
            n = order[k]
            new_pu = v_pu[parent[n]] - z_pu[via[n]] * i_pu[n]
            change, lowest = max(change, squared(new_pu - v_pu[n])), min(lowest, squared(new_pu))
            v_pu[n] = new_pu
        if change < SETTLED_PU**2 or lowest < COLLAPSED_PU**2:
            return
