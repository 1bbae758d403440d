"""Conductors' currents and losses from voltages, and the balance that checks those voltages.

Everything has the step as its first axis, so that many sets of injections share each call.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Complex, Index, Mask, Real, squared
from ..compiling import unsigned
from ..flows import ROUNDING, Links, link_currents_pu
from ..linear_solvers import SolverOptions
from .network import NEUTRAL_SLOT, Elements, PhaseNetwork
from .ports import Ports

# The rows of `PhaseFlows.current_pu` after a, b, c and n.
AT_START, AT_END = 4, 5


class PhaseFlows(NamedTuple):
    """`current_pu` is (step, 6, branch): magnitudes in a, b, c and n, then the most at each end.

    The first four are for the end of a transformer, and for whichever end of a line has more. With
    no neutral conductor, n is what returns another way. `loss_pu` is (step, branch), of 1 MVA.
    `i_left_pu` is (step, bus, slot): what leaves by links, sources and earths, or is an error.
    """

    current_pu: Real
    loss_pu: Real
    i_left_pu: Complex


def branch_flows(
    network: PhaseNetwork, v_pu: Complex, ports: Ports, s_pu: Complex, q_control_pu: Real
) -> PhaseFlows:
    """Return the flows but those of ideal links, when the terms have the powers (step, term)."""
    lines, steps = network.lines, len(v_pu)
    flows = PhaseFlows(
        np.zeros((steps, 6, len(lines.wires))),
        np.zeros((steps, len(lines.wires))),
        np.zeros(v_pu.shape, np.complex128),
    )
    v_nodes_pu, i_nodes_pu = v_pu.reshape(steps, -1), flows.i_left_pu.reshape(steps, -1)
    ports.add_currents(i_nodes_pu, v_nodes_pu, s_pu)
    held = network.controls.bus
    np.add.at(i_nodes_pu.T, held, np.conj(1j * q_control_pu / v_nodes_pu[:, held]).T)
    _line_flows(v_pu, *lines, flows.current_pu, flows.loss_pu, flows.i_left_pu)
    for group in network.elements:
        i_pu = terminal_currents_pu(group, v_nodes_pu)
        np.subtract.at(i_nodes_pu.T, group.nodes, i_pu.transpose(1, 2, 0))
        if group.branch is not None:
            power_pu = v_nodes_pu[:, group.nodes] * np.conj(i_pu)
            flows.loss_pu[:, group.branch] = power_pu.real.sum(axis=2) / 3
            flows.current_pu[..., group.branch] = _magnitudes(network, group, i_pu).swapaxes(1, 2)
    return flows


def terminal_currents_pu(group: Elements, v_nodes_pu: Complex) -> Complex:
    """Return (step, element, terminal): the currents into the elements."""
    i_pu = (group.y_pu @ v_nodes_pu[:, group.nodes].transpose(1, 2, 0)).transpose(2, 0, 1)
    return i_pu if group.i_source_pu is None else i_pu - group.i_source_pu


def _magnitudes(network: PhaseNetwork, group: Elements, i_pu: Complex) -> Real:
    """Conductors on one node, such as several earth wires, count together."""
    slot = np.where(group.nodes == network.earth, NEUTRAL_SLOT, group.nodes % network.width)
    result = np.zeros((*i_pu.shape[:2], 6))
    ends = ((AT_START, slice(group.split)), (AT_END, slice(group.split, None)))
    for column, end in ends:
        result[..., column] = np.abs(i_pu[..., end]).max(axis=2)
        if group.is_line or column == AT_END:
            on = slot[:, end, None] == np.arange(4)
            i_slot_pu = np.einsum("set,etc->sec", i_pu[..., end], on)
            returning_pu = i_pu[..., end].sum(axis=2)
            has_neutral = on[..., NEUTRAL_SLOT].any(axis=1)
            i_slot_pu[..., 3] = np.where(has_neutral, i_slot_pu[..., 3], returning_pu)
            np.maximum(result[..., :4], np.abs(i_slot_pu), out=result[..., :4])
    return result


def imbalance_pu(
    network: PhaseNetwork, flows: PhaseFlows, merged: Index, subsystem: Index, count: int
) -> Real:
    """Return (step, subsystem): by how much in all it breaks Kirchhoff's current law.

    This rests on the elements as given, and so trusts neither the reduction nor the solver.
    """
    i_left_pu = flows.i_left_pu
    touched = np.concatenate([merged.ravel(), network.earthed // network.width])
    saved_pu = i_left_pu[:, touched]
    by_bus = i_left_pu.swapaxes(0, 1)
    np.add.at(by_bus, merged[:, 1], by_bus[merged[:, 0]])
    i_left_pu[:, merged[:, 0]] = 0
    i_left_pu.reshape(len(i_left_pu), -1)[:, network.earthed] = 0
    error_pu = np.zeros((len(i_left_pu), count))
    _sum_by_subsystem(i_left_pu, subsystem, error_pu)
    i_left_pu[:, touched] = saved_pu
    return error_pu / 3


def rounding_errors_pu(network: PhaseNetwork, branches_pu: Real, subsystem: Index) -> Real:
    """Return what rounding alone leaves of each subsystem's balance.

    It grows with the admittances: `branches_pu` in the balanced network, and those of the elements.
    `subsystem` is negative for buses that are in none.
    """
    total_pu, of_bus = branches_pu.copy(), np.append(subsystem, np.int32(-1))
    for group in network.elements:
        own = of_bus[group.nodes.min(axis=1) // network.width]
        largest_pu = np.abs(np.einsum("eii->ei", group.y_pu)).max(axis=1)
        total_pu += np.bincount(own[own >= 0], largest_pu[own >= 0], len(total_pu))
    return 4 * ROUNDING * total_pu


def supplies_pu(
    network: PhaseNetwork, flows: PhaseFlows, v_pu: Complex, fixed: Index
) -> tuple[Index, Complex]:
    """Return the sources' buses, and the power of 1 MVA that is supplied at each, by step.

    `fixed` has the buses of ideal sources and those merged with them. They supply what is missing.
    """
    v_nodes_pu, buses = v_pu.reshape(len(v_pu), -1), [fixed]
    taken_pu = [(v_pu[:, fixed] * flows.i_left_pu[:, fixed].conj())[..., :3].sum(axis=2)]
    for group in network.elements:
        if group.i_source_pu is not None:
            buses.append((group.nodes[:, 0] // network.width).astype(np.int32))
            i_pu = terminal_currents_pu(group, v_nodes_pu)
            taken_pu.append((v_nodes_pu[:, group.nodes] * i_pu.conj()).sum(axis=2))
    return np.concatenate(buses), np.concatenate(taken_pu, axis=1, dtype=np.complex128) * complex(
        -1 / 3
    )


def add_link_currents(
    network: PhaseNetwork,
    flows: PhaseFlows,
    links: Links,
    into: Index,
    options: SolverOptions,
) -> None:
    """`into` is the bus that stands for each one."""
    if not len(links.edges):
        return
    i_pu, branch = (
        conductor_link_currents_pu(network, flows, links, into, options),
        links.edges[:, 0],
    )
    magnitude_pu = np.abs(i_pu)
    current_pu = flows.current_pu.swapaxes(1, 2)
    current_pu[:, branch, AT_START:] = magnitude_pu.max(axis=2, keepdims=True)
    no_neutral = ~network.present[network.lines.from_bus[branch], NEUTRAL_SLOT]
    magnitude_pu[:, no_neutral, NEUTRAL_SLOT] = np.abs(i_pu[:, no_neutral].sum(axis=2))
    current_pu[:, branch, :4] = magnitude_pu[..., :4]
    flows.loss_pu[:, branch] += 0 * magnitude_pu.sum(axis=2)  # An unknown current spoils it.


def conductor_link_currents_pu(
    network: PhaseNetwork, flows: PhaseFlows, links: Links, into: Index, options: SolverOptions
) -> Complex:
    """Return (step, link, slot): the currents from start to end of each of `links.edges`."""
    steps, size, width = len(flows.loss_pu), len(links.buses), network.width
    # A solid earth takes whatever its group of linked buses has left on that conductor.
    left_pu = flows.i_left_pu[:, links.buses]
    bus, slot = np.divmod(network.solid, width)
    place = np.full(network.bus_count, -1)
    place[links.buses] = np.arange(size)
    if (inner := place[bus] >= 0).any():
        total_pu = flows.i_left_pu.copy()
        np.add.at(total_pu.swapaxes(0, 1), into[links.buses], left_pu.swapaxes(0, 1))
        _, group, sharing = np.unique(
            into[bus] * width + slot, return_inverse=True, return_counts=True
        )
        taken_pu = total_pu[:, into[bus], slot] / sharing[group]
        left_pu[:, place[bus[inner]], slot[inner]] -= taken_pu[:, inner]

    copies = steps * width
    edges = np.tile(links.edges, (copies, 1, 1))
    shifted = edges[..., 1:] + size * np.arange(copies)[:, None, None]
    edges[..., 1:] = np.where(edges[..., 1:] == size, size * copies, shifted)
    stacked = Links(np.arange(size * copies, dtype=np.int32), edges.reshape(-1, 3))
    i_pu = link_currents_pu(stacked, left_pu.transpose(0, 2, 1).ravel(), options)
    return i_pu.reshape(steps, width, -1).transpose(0, 2, 1)


def end_currents_pu(network: PhaseNetwork, v_pu: Complex, branch: Index, at_start: Mask) -> Complex:
    """Return (branch, slot): the currents into one end of each, but for an ideal link's own.

    `v_pu` is (bus, slot), of one step.
    """
    lines, count, width = network.lines, len(branch), network.width
    # Each line gets two buses of its own, so that what they have left is its current alone.
    start, end = lines.from_bus[branch], lines.to_bus[branch]
    v_ends_pu = v_pu[np.append(np.where(at_start, start, end), np.where(at_start, end, start))]
    near, left_pu = np.arange(count, dtype=np.int32), np.zeros((1, 2 * count, width), np.complex128)
    admittances = lines.wires[branch], lines.y_series_pu[branch], lines.y_shunt_pu[branch]
    unused = np.zeros((1, 6, count)), np.zeros((1, count))
    _line_flows(v_ends_pu[None], near, near + count, *admittances, *unused, left_pu)
    i_pu = -left_pu[0, :count]
    for group in network.elements:
        if group.branch is None or not len(mine := np.flatnonzero(np.isin(branch, group.branch))):
            continue
        row = np.searchsorted(group.branch, branch[mine])
        own = group._replace(nodes=group.nodes[row], y_pu=group.y_pu[row])
        at_end = (np.arange(own.nodes.shape[1]) < group.split) == at_start[mine, None]
        counted_pu = terminal_currents_pu(own, v_pu.reshape(1, -1))[0]
        counted_pu = np.where(at_end & (own.nodes != network.earth), counted_pu, 0)
        np.add.at(i_pu, (mine[:, None], own.nodes % width), counted_pu)
    return i_pu


@unsigned
def _line_flows(
    v_steps_pu: Complex,
    from_bus: Index,
    to_bus: Index,
    wires: np.ndarray,
    y_series_pu: Complex,
    y_shunt_pu: Complex,
    current_pu: Real,
    loss_pu: Real,
    i_left_pu: Complex,
) -> None:
    for step in range(len(v_steps_pu)):
        v_pu, left_pu, out = v_steps_pu[step], i_left_pu[step], current_pu[step]
        for line in range(len(wires)):
            if wires[line] == 0:
                continue
            start, end = from_bus[line], to_bus[line]
            y, y_half = y_series_pu[line, 0], 0.5 * y_shunt_pu[line, 0]
            mean_from = (v_pu[start, 0] + v_pu[start, 1] + v_pu[start, 2]) * (1 / 3)
            mean_to = (v_pu[end, 0] + v_pu[end, 1] + v_pu[end, 2]) * (1 / 3)
            common = (y_series_pu[line, 1] - y) * (mean_from - mean_to)
            extra_half = 0.5 * y_shunt_pu[line, 1] - y_half
            common_from, common_to = extra_half * mean_from + common, extra_half * mean_to - common
            loss = most_from = most_to = 0.0
            returning = 0j
            for slot in range(wires[line]):
                v_from, v_to = v_pu[start, slot], v_pu[end, slot]
                if slot < 3:
                    through = y * (v_from - v_to)
                    i_from = y_half * v_from + through + common_from
                    i_to = y_half * v_to - through + common_to
                else:
                    i_from = y_series_pu[line, 2] * (v_from - v_to)
                    i_to = -i_from
                left_pu[start, slot] -= i_from
                left_pu[end, slot] -= i_to
                returning += i_from
                loss += (v_from * i_from.conjugate() + v_to * i_to.conjugate()).real
                at_from, at_to = squared(i_from), squared(i_to)
                most_from, most_to = max(most_from, at_from), max(most_to, at_to)
                out[slot, line] = np.sqrt(max(at_from, at_to))
            if wires[line] == 3:
                out[3, line] = np.sqrt(squared(returning))
            out[AT_START, line], out[AT_END, line] = np.sqrt(most_from), np.sqrt(most_to)
            loss_pu[step, line] = loss * (1 / 3)
            if loss != loss:
                out[:, line] = np.nan


@unsigned
def _sum_by_subsystem(i_left_pu: Complex, subsystem: Index, total: Real) -> None:
    for step in range(len(i_left_pu)):
        for bus in range(len(subsystem)):
            if subsystem[bus] >= 0:
                here = 0.0
                for slot in range(i_left_pu.shape[2]):
                    i = i_left_pu[step, bus, slot]
                    here += abs(i.real) + abs(i.imag)
                total[step, subsystem[bus]] += here
