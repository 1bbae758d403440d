"""The power into both ends of each branch, from voltages alone."""

import numpy as np

from .arrays import Complex, Index
from .network import Branches


def end_powers_pu(branches: Branches, v_pu: Complex) -> Complex:
    """Return S = V·conj(I) as (start or end, branch), without the series part of an ideal link."""
    ratio = np.concatenate([np.ones(branches.plain_count), branches.ratio])
    v_from, v_to = v_pu[branches.from_bus] / ratio, v_pu[branches.to_bus]
    i_series, y_half = branches.y_series_pu * (v_from - v_to), branches.y_shunt_pu / 2
    i_from, i_to = y_half * v_from + i_series, y_half * v_to - i_series
    return np.array([v_from * i_from.conj(), v_to * i_to.conj()])


def with_passive_voltages(branches: Branches, v_pu: Complex, passive: Index) -> Complex:
    """Return the voltages with those of the `passive` nodes, such as open ends and star points.

    Nothing is injected there, so Y_pp·V_p = −Y_pk·V_k. A node without any admittance gets 0.
    """
    if not (count := len(passive)):
        return v_pu
    from scipy.sparse import coo_array, diags_array
    from scipy.sparse.linalg import spsolve

    place = np.full(len(v_pu), -1)
    place[passive] = np.arange(count)
    rows = np.flatnonzero((place[branches.from_bus] >= 0) | (place[branches.to_bus] >= 0)).astype(
        np.int32
    )
    start, end = branches.from_bus[rows], branches.to_bus[rows]
    at, by = place[np.concatenate([start, start, end, end])], np.concatenate([start, end] * 2)
    y_pu = np.concatenate(branches.two_ports_pu(rows))
    own = at >= 0
    y_rows_pu = coo_array((y_pu[own], (at[own], by[own])), (count, len(v_pu))).tocsc()
    v_pu = v_pu.copy()
    v_pu[passive] = 0
    y_own_pu = y_rows_pu[:, passive]
    y_own_pu = y_own_pu + diags_array((y_own_pu.diagonal() == 0).astype(float))
    # A NaN would spread through the factors to nodes that have nothing to do with it.
    v_pu[passive] = np.asarray(spsolve(y_own_pu.tocsc(), -(y_rows_pu @ np.nan_to_num(v_pu))))
    return v_pu
