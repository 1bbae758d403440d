"""What is measured at a transformer's winding: its rated current, and a regulator's voltage."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Complex, Index, Mask, Real
from ..network import Branches
from .flows import terminal_currents_pu
from .network import POSITIVE, Elements, PhaseNetwork


def rating_factors(network: PhaseNetwork, branches: Branches) -> Real:
    """Return (branch with a ratio, end): its rated current over that of a three-phase unit.

    A single-phase unit has its whole rating on one phase, or between two.
    """
    factors = np.ones((len(branches.ratio), 2))
    for group in network.elements:
        if group.branch is not None and group.split == 2 and not group.is_line:
            between = _are_phases(network, group.nodes).reshape(-1, 2, 2).all(axis=2)
            factors[group.branch - branches.plain_count] = np.where(between, 3**0.5, 3)
    return factors


def terminal_weights(phases: Sequence[int]) -> Complex:
    """Return how a, b, c and n of a winding count in the voltage, and in the current, measured.

    That is between two of the slots `phases`, from one to n, or else in the positive sequence.
    """
    if not phases:
        return np.array([np.append(POSITIVE.conj() / 3, 0)] * 2)
    terminal = np.eye(4, dtype=np.complex128)
    first = terminal[phases[0]]
    if len(phases) == 2:
        return np.array([first - terminal[phases[1]], first], np.complex128) * complex(3**-0.5)
    return np.array([first - terminal[3], first])


def compensated_voltages_pu(
    network: PhaseNetwork,
    v_pu: Complex,
    branch: Index,
    at_start: Mask,
    weights: Complex,
    compensation_pu: Complex,
) -> Real:
    """Return |V − Z·I| at one end of each branch, with the current I that the winding delivers.

    `v_pu` is (bus, slot), and `weights` has `terminal_weights` for each branch. A single-phase
    winding measures across itself instead.
    """
    v_pu, measured_pu = v_pu.reshape(1, -1), np.full(len(branch), np.nan)
    for group, mine, row, ends, nodes, own in winding_meters(network, branch, at_start, weights):
        i_in_pu = terminal_currents_pu(group, v_pu)[0][row, ends]
        drop_pu = compensation_pu[mine] * (own[:, 1] * i_in_pu).sum(axis=1)
        measured_pu[mine] = np.abs((own[:, 0] * v_pu[0, nodes]).sum(axis=1) + drop_pu)
    return measured_pu


class Meters(NamedTuple):
    """Where the branches that `is_own` selects are measured, which are these `rows` of a `group`.

    `terminal` and `nodes` are (branch, k), and `weights` (branch, voltage or current, k).
    """

    group: Elements
    is_own: Mask
    rows: np.ndarray
    terminal: np.ndarray
    nodes: Index
    weights: np.ndarray


def winding_meters(
    network: PhaseNetwork, branch: Index, at_start: Mask, weights: Complex
) -> Iterator[Meters]:
    """Yield the meters of `compensated_voltages_pu`, group by group."""
    for group in network.elements:
        if group.branch is None or not (mine := np.isin(branch, group.branch)).any():
            continue
        row = np.searchsorted(group.branch, branch[mine])[:, None]
        ends = np.arange(group.split) + np.where(at_start[mine], 0, group.split)[:, None]
        nodes, own = group.nodes[row, ends], weights[mine]
        if group.split == 2:
            between = _are_phases(network, nodes).all(axis=1)
            own = np.array([[1, -1], [1, 0]]) * np.where(between, 3**-0.5, 1)[:, None, None]
        yield Meters(group, mine, row, ends, nodes, own)


def _are_phases(network: PhaseNetwork, nodes: Index) -> Mask:
    return (nodes % network.width < 3) & (nodes != network.earth)
