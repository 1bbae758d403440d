"""A grid's tap regulators as the three-phase vector kernel takes them."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Complex, Index, Real
from ...kernels.phases.assembly import PhaseAssembly
from ...kernels.phases.network import PhaseNetwork
from ...kernels.phases.series.taps import Tapped
from ...kernels.phases.windings import winding_meters
from ..flow.phase_flow import regulator_weights
from ..model.phases.network import phase_model
from ..model.prepared import Prepared
from ..model.regulators import Regulated, tapped_branches


class Entries(NamedTuple):
    """The entries of the tapped transformers' matrices that are not 0.

    Each lies in a `branch`, and gives the current into its `terminal`, at the node `into`, for the
    voltage of the node `of`. `chosen` picks them out of `_values_pu`.
    """

    branch: Index
    terminal: Index
    into: Index
    of: Index
    chosen: Index
    y_pu: Complex


def find_phase_taps(
    prepared: Prepared, regulated: Regulated, network: PhaseNetwork, assembly: PhaseAssembly
) -> tuple[Tapped, Entries]:
    """Return the regulators, none of which may be remote, and the entries that they change."""
    from scipy.sparse import csr_array

    branch, regulator = tapped_branches(prepared, regulated)
    entries = _entries(network, branch)
    order = np.argsort(branch)
    moved_by = regulator[order[np.searchsorted(branch, entries.branch, sorter=order)]]

    @cache
    def at(position: float) -> Complex:
        """Return the entries with all taps at one position."""
        grid = regulated.with_taps(prepared.grid, np.full(len(regulated.row), position))
        model = phase_model(prepared.with_values(grid), prepared.network.controls)
        return _values_pu(model.network, branch)[entries.chosen]

    def changes_pu(position: Real) -> Complex:
        values, place = np.unique(position, return_inverse=True)
        place = place.reshape(position.shape)[:, moved_by]
        y_pu = np.stack([at(value) for value in values.tolist()])
        return y_pu[place, np.arange(len(moved_by))] - entries.y_pu

    weights = regulator_weights(prepared.grid)[regulated.regulator]
    meters = list(winding_meters(network, regulated.branch, regulated.at_start, weights))
    own = np.concatenate([np.repeat(np.flatnonzero(m.is_own), m.nodes.shape[1]) for m in meters])
    nodes, terminal, of_voltage, of_current = (
        np.concatenate([values.ravel() for values in each])
        for each in zip(
            *((m.nodes, m.terminal, *m.weights.swapaxes(0, 1)) for m in meters), strict=True
        )
    )
    row_of = assembly.row_of_node.ravel()
    rows, place = np.unique(row_of[np.append(entries.of, nodes)], return_inverse=True)
    count, (column, read) = len(regulated.row), np.split(place, [len(entries.of)])
    # A transformer's terminal is known by its branch and its number, of which there are at most 8.
    shape = 8 * len(prepared.model.in_service), len(entries.of)
    to_terminal = np.ones(shape[1]), (8 * entries.branch + entries.terminal, np.arange(shape[1]))
    drops = of_current * regulated.compensation_pu[own], (8 * regulated.branch[own] + terminal, own)
    tapped = Tapped(
        regulated.regulators,
        regulated.position,
        changes_pu,
        entries.y_pu,
        rows.astype(np.int32),
        column.astype(np.int32),
        csr_array((of_voltage, (read, own)), shape=(len(rows), count)),
        csr_array(to_terminal, shape=shape).T @ csr_array(drops, shape=(shape[0], count)),
    )
    return tapped, entries


def _entries(network: PhaseNetwork, branches: Index) -> Entries:
    found = []
    for group in network.elements:
        if group.branch is not None:
            own, size = np.isin(group.branch, branches), group.nodes.shape[1]
            columns = group.branch[own, None, None], np.arange(size)[:, None]
            nodes = group.nodes[own, :, None], group.nodes[own, None, :]
            found.append([values.ravel() for values in np.broadcast_arrays(*columns, *nodes)])
    y_pu = _values_pu(network, branches)
    chosen = np.flatnonzero(y_pu).astype(np.int32)
    branch, terminal, into, of = np.concatenate(found, axis=1)[:, chosen].astype(
        np.int32, order="C"
    )
    return Entries(branch, terminal, into, of, chosen, y_pu[chosen])


def _values_pu(network: PhaseNetwork, branches: Index) -> Complex:
    groups = (group for group in network.elements if group.branch is not None)
    return np.concatenate([g.y_pu[np.isin(np.asarray(g.branch), branches)].ravel() for g in groups])
