"""Tap changers and step regulators that measure on one winding or phase."""

from dataclasses import dataclass, replace

import numpy as np

from ...data_schemas.conductors import PHASES
from ...kernels.arrays import Complex, Real
from ...kernels.methods.taps import LARGEST_EFFECT, Regulators, TapSearch
from ...kernels.phases.flows import terminal_currents_pu
from ...kernels.phases.network import POSITIVE
from ..model.conductors import of_conductors
from ..model.prepared import Prepared
from .phase_solver import PhaseFlow, PhaseSolver
from .settings import SolveSettings
from .tap_control import Regulated, find_regulated


@dataclass(frozen=True)
class _Stepping(Regulators):
    """Outside its band, one with a `share` moves by that much of the way to its set point."""

    share: Real

    def excess_pu(self, measured_pu: Real) -> Real:
        excess_pu, step_pu = super().excess_pu(measured_pu), np.abs(self.rise_pu)
        steps = np.floor(self.share * np.round(np.abs(measured_pu - self.voltage_pu) / step_pu))
        by_share_pu = np.sign(excess_pu) * (steps + 0.5) * step_pu * LARGEST_EFFECT
        return np.where(self.share > 0, by_share_pu, excess_pu)


def regulate(
    solver: PhaseSolver, prepared: Prepared, settings: SolveSettings, s_pu: Complex
) -> PhaseFlow:
    if len(s_pu) > 1:
        raise ValueError("With tap regulators, steps are solved one at a time.")
    regulated = find_regulated(prepared)
    table, rows = prepared.grid["tap_regulators"], _rows(prepared, regulated)
    share, by_delay = (
        table["step_share"][rows],
        np.unique(table["delay_s"][rows], return_inverse=True)[1],
    )
    regulators = _Stepping(**vars(regulated.regulators), share=share)
    # Those that step by shares wait for shorter delays, not for others upstream, as in OpenDSS.
    regulators = replace(regulators, rank=np.where(share > 0, by_delay, regulators.rank))
    search = TapSearch(regulators, regulated.position)
    while True:
        if np.array_equal(search.position, regulated.position):
            tapped, flow = prepared, solver.at_fixed_taps(s_pu)
        else:
            tapped = prepared.with_values(regulated.with_taps(prepared.grid, search.position))
            with PhaseSolver(tapped, settings) as other:
                flow = other.at_fixed_taps(s_pu)
        measured_pu = steering_pu = _measured_pu(flow, regulated)
        if settings.method != "auto" and np.isnan(measured_pu).any():
            # A method's failure does not mean that there is no solution, and must not move a tap.
            with PhaseSolver(tapped, replace(settings, method="auto")) as other:
                exact_pu = _measured_pu(other.at_fixed_taps(s_pu), regulated)
            steering_pu = np.where(np.isnan(measured_pu), exact_pu, measured_pu)
        if not search.advance(steering_pu):
            break
    count, solved = flow.flows.loss_pu.shape[1], ~np.isnan(measured_pu)
    tap_position, in_band = np.full(count, np.nan), np.full(count, -1, np.int8)
    tap_position[regulated.branch[solved]] = search.position[solved]
    in_band[regulated.branch[solved]] = regulators.excess_pu(measured_pu)[solved] == 0
    return flow._replace(tap_position=tap_position, tap_in_band=in_band)


def _rows(prepared: Prepared, regulated: Regulated) -> np.ndarray:
    """Return the row of each regulator in its table."""
    table, rows = prepared.grid["tap_regulators"], np.zeros(len(regulated.row), int)
    for number, column in enumerate(("transformer_id", "three_winding_transformer_id")):
        own = np.flatnonzero(table["in_service"] & (table[column] >= 0))
        own, mine = own[np.argsort(table[column][own])], regulated.table == number
        rows[mine] = own[np.searchsorted(table[column][own], regulated.row[mine])]
    return rows


def _weights(found: tuple[int, ...]) -> np.ndarray:
    """Return how the terminals of a three-phase winding count in its voltage and its current."""
    if not found:
        return np.array([np.append(POSITIVE.conj() / 3, 0)] * 2)
    terminal = np.eye(4, dtype=np.complex128)
    first = terminal[PHASES.index(found[0])]
    if len(found) == 2 and found[1] in PHASES:
        return np.array([first - terminal[PHASES.index(found[1])], first]) / 3**0.5
    return np.array([first - terminal[3], first])


def _measured_pu(flow: PhaseFlow, regulated: Regulated) -> Real:
    """Return |V − Z·I|, with the current I that the winding delivers."""
    network, v_pu = flow.model.network, flow.v_pu.reshape(1, -1)
    table = flow.prepared.grid["tap_regulators"]
    weights = of_conductors(table, "phase", _weights)[_rows(flow.prepared, regulated)]
    measured_pu = np.full(len(regulated.branch), np.nan)
    for group in network.elements:
        if group.branch is None or not (mine := np.isin(regulated.branch, group.branch)).any():
            continue
        row = np.searchsorted(group.branch, regulated.branch[mine])[:, None]
        ends = np.arange(group.split) + np.where(regulated.at_start[mine], 0, group.split)[:, None]
        nodes, i_in_pu = group.nodes[row, ends], terminal_currents_pu(group, v_pu)[0][row, ends]
        own = weights[mine]
        if group.split == 2:
            between = ((nodes % network.width < 3) & (nodes != network.earth)).all(axis=1)
            own = np.array([[1, -1], [1, 0]]) * np.where(between, 3**-0.5, 1)[:, None, None]
        drop_pu = regulated.compensation_pu[mine] * (own[:, 1] * i_in_pu).sum(axis=1)
        measured_pu[mine] = np.abs((own[:, 0] * v_pu[0, nodes]).sum(axis=1) + drop_pu)
    return measured_pu
