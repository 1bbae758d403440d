"""The impedance that every bus sees, on the layout of the load flow.

Selected inversion gives it for the kept buses. An eliminated bus has V = w₁·V₁ + w₂·V₂ + I/d, so
the steps in reverse give its impedances from those of its two neighbours and between them.
"""

from functools import cached_property

import numpy as np

from ..arrays import Complex, Index, Mask, inverse
from ..assembly import Layout, admittance_matrix_pu, bus_rows, bus_voltages_pu, eliminate_pu
from ..compiling import unsigned
from ..network import Network
from ..sparse import SparseRows
from .inversion import factorise

_NONE = np.zeros(0, np.complex128)


def without_fixed_buses(layout: Layout, network: Network, conducts: Mask) -> Layout:
    """Return the layout with the buses of ideal sources as its last rows.

    In a short circuit a source has an impedance, which couples the feeders under it. A load flow
    has no use for the branches between two such buses, so they are added here.
    """
    free = layout._replace(kept=np.concatenate([layout.kept, layout.fixed]), fixed=layout.fixed[:0])
    if len(layout.fixed) < 2:
        return free
    branches, row, size = network.branches, bus_rows(layout, network.bus_count), len(layout.kept)
    branch = np.flatnonzero(conducts & (row.take(branches.from_bus) >= size))
    ends = np.column_stack([row[branches.from_bus[branch]], row[branches.to_bus[branch]]])
    edges = np.column_stack([branch, ends])[ends[:, 1] >= size].astype(np.int32)
    edges = edges[np.lexsort((edges[:, 1:].max(axis=1), edges[:, 1:].min(axis=1)))]
    return free._replace(edges=np.concatenate([layout.edges, edges]))


class Impedances:
    """Z = Y⁻¹ of a network without fixed buses, whose ratios are real.

    `y_series_pu` is by branch and `y_earth_pu` by bus, and both are overwritten. A bus without
    supply gets NaN.
    """

    def __init__(
        self, layout: Layout, y_series_pu: Complex, ratio: Complex, y_earth_pu: Complex
    ) -> None:
        self._layout, self._y_series_pu, self._count = layout, y_series_pu, len(y_earth_pu)
        self._weights = eliminate_pu(layout, y_series_pu, y_earth_pu)
        y_kept_pu = y_earth_pu.take(layout.kept)
        y_pu, _ = admittance_matrix_pu(layout.edges, y_series_pu, ratio, y_kept_pu, _NONE)
        self._factors = factorise(y_pu)

    @cached_property
    def own_pu(self) -> Complex:
        """The diagonal of Z."""
        layout, (rows, diagonal) = self._layout, self._factors
        z_rows_pu = self._factors.selected_inverse()
        z_pu = np.full(2 * self._count, np.nan).view(np.complex128)
        z_pu[layout.kept] = z_rows_pu.take(diagonal)
        z_across_pu = np.empty(len(self._y_series_pu), np.complex128)
        _across_edges(layout.edges, rows._replace(data=z_rows_pu), diagonal, z_across_pu)
        _recover(layout.steps, self._weights, self._y_series_pu, z_across_pu, z_pu)
        z_pu[layout.merged[:, 0]] = z_pu[layout.merged[:, 1]]
        return z_pu

    def voltages_pu(self, bus: Index, i_pu: Complex) -> Complex:
        """Return Z·I at every bus, for currents into buses that are not eliminated."""
        layout = self._layout
        row = bus_rows(layout, self._count)[bus]
        if (row < 0).any():
            raise ValueError("A current enters a bus that is eliminated or has no supply.")
        i_rows_pu = np.zeros(len(layout.kept), np.complex128)
        np.add.at(i_rows_pu, row, i_pu)
        v_rows_pu = self._factors.solve(i_rows_pu)
        return bus_voltages_pu(layout, self._weights, v_rows_pu, _NONE, self._count)


@unsigned
def _across_edges(edges: Index, z_pu: SparseRows, diagonal: Index, z_across_pu: Complex) -> None:
    """Give each branch that remains the entry of Z between its ends."""
    for edge in range(len(edges)):
        low, high = min(edges[edge, 1], edges[edge, 2]), max(edges[edge, 1], edges[edge, 2])
        place = np.int64(diagonal[low])
        while z_pu.indices[place] != high:
            place += 1
        z_across_pu[edges[edge, 0]] = z_pu.data[place]


@unsigned
def _recover(
    steps: Index, weights: Complex, y_series_pu: Complex, z_across_pu: Complex, z_pu: Complex
) -> None:
    for step in range(len(steps) - 1, -1, -1):
        near, far, first, second = steps[step, 1], steps[step, 2], steps[step, 3], steps[step, 4]
        w_1, w_2 = weights[step, 0], weights[step, 1]
        # No later step has changed the first branch, so w₁/y₁ is 1/d.
        own, to_near = w_1 * inverse(y_series_pu[first]), w_1 * z_pu[near]
        if second >= 0:
            between = z_pu[near] if near == far else z_across_pu[second]
            to_near += w_2 * between
            to_far = w_1 * between + w_2 * z_pu[far]
            z_across_pu[second] = to_far
            own += w_2 * to_far
        z_across_pu[first] = to_near
        z_pu[steps[step, 0]] = own + w_1 * to_near
