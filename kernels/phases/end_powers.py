"""The power into both ends of each branch, summed over its conductors, from voltages alone."""

from dataclasses import replace

import numpy as np

from ..arrays import Complex, Index
from .flows import branch_flows, terminal_currents_pu
from .network import NEUTRAL_SLOT, PhaseNetwork
from .ports import Ports


def end_powers_pu(network: PhaseNetwork, v_pu: Complex) -> Complex:
    """Return S of 1 MVA as (start or end, branch), given V as (bus and earth, slot)."""
    lines = network.lines
    v_from, v_to = v_pu[lines.from_bus], v_pu[lines.to_bus]

    def currents(y_pu: Complex, across_pu: Complex) -> Complex:
        zero_pu = across_pu[:, :3].mean(axis=1, keepdims=True)
        return y_pu[:, :1] * (across_pu[:, :3] - zero_pu) + y_pu[:, 1:2] * zero_pu

    i_series = currents(lines.y_series_pu, v_from - v_to)
    i_neutral = (lines.wires == 4) * lines.y_series_pu[:, 2] * (v_from - v_to)[:, NEUTRAL_SLOT]
    s_pu = np.array(
        [
            (v[:, :3] * np.conj(currents(lines.y_shunt_pu / 2, v) + sign * i_series)).sum(axis=1)
            + v[:, NEUTRAL_SLOT] * np.conj(sign * i_neutral)
            for v, sign in ((v_from, 1), (v_to, -1))
        ]
    )
    s_pu[:, lines.wires == 0] = 0
    v_nodes_pu = v_pu.reshape(1, -1)
    for group in (group for group in network.elements if group.branch is not None):
        own_pu = (v_nodes_pu[:, group.nodes] * terminal_currents_pu(group, v_nodes_pu).conj())[0]
        s_pu[0, group.branch] = own_pu[:, : group.split].sum(axis=1)
        s_pu[1, group.branch] = own_pu[:, group.split :].sum(axis=1)
    return np.asarray(s_pu / 3, np.complex128)


def left_currents_pu(network: PhaseNetwork, v_pu: Complex, ports: Ports) -> Complex:
    """Return what each (bus, slot) has left for links, ideal sources and solid earths."""
    no_q_pu = np.zeros((1, len(network.controls.bus)))
    with np.errstate(all="ignore"):
        flows = branch_flows(network, v_pu[None], ports, ports.s_pu[None], no_q_pu)
    return flows.i_left_pu[0]


def with_passive_voltages(network: PhaseNetwork, v_pu: Complex, passive: Index) -> Complex:
    """Return the voltages with those of `passive` buses, of which no two share a branch.

    Their currents are linear in their own voltages, so trying each slot gives their admittances.
    """
    if not len(passive):
        return v_pu
    v_pu, no_ports = v_pu.copy(), network.ports.take(slice(0))
    v_pu[passive] = 0
    i_pu = left_currents_pu(network, v_pu, no_ports)[passive]
    y_pu = np.empty((*i_pu.shape, network.width), np.complex128)
    for slot in range(network.width):
        v_pu[passive, slot] = 1
        y_pu[..., slot] = i_pu - left_currents_pu(network, v_pu, no_ports)[passive]
        v_pu[passive, slot] = 0
    v_pu[passive] = (np.linalg.pinv(y_pu, 1e-12) @ i_pu[..., None])[..., 0]
    return v_pu


def port_powers_pu(ports: Ports, v_pu: Complex) -> Complex:
    """Return the power of 1 MVA that each term injects."""
    u_pu, count = ports.across_pu(v_pu.ravel()), len(ports.bus)
    rows = np.arange(count, dtype=np.int32)
    apart = replace(ports, bus=rows, gap=np.zeros_like(rows), offset_pu=np.zeros_like(u_pu))
    return u_pu * apart.current_pu(u_pu).conj() / 3
