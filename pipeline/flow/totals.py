"""Counts, sums and extremes of a grid's rows, by substation."""

import numpy as np

from ...kernels import measures
from ...kernels.arrays import Index, Mask, Real
from ..model.prepared import Prepared


class BySubstation:
    """Totals over rows, given each row's substation. NaN values are left out."""

    def __init__(self, substation: np.ndarray, count: int) -> None:
        self._substation, self._count = substation, count

    def count(self, rows: Mask | None = None) -> np.ndarray:
        if self._count == 1:
            return np.array([len(self._substation) if rows is None else np.count_nonzero(rows)])
        chosen = self._substation if rows is None else self._substation[rows]
        return np.bincount(chosen, minlength=self._count)

    def sum(self, values: Real) -> Real:
        if self._count == 1:
            is_real = values.dtype == np.float64
            return np.array([measures.total_known(values) if is_real else values.sum()])
        return np.bincount(self._substation, np.nan_to_num(values), self._count).astype(float)

    def min(self, values: Real) -> Real:
        return self._extreme(np.fmin, values)

    def max(self, values: Real) -> Real:
        return self._extreme(np.fmax, values)

    def _extreme(self, choose: np.ufunc, values: Real) -> Real:
        if self._count == 1:
            return np.array([choose.reduce(values, initial=np.nan)])
        extreme = np.full(self._count, np.nan)
        choose.at(extreme, self._substation, values)
        return extreme


def by_substation(prepared: Prepared) -> dict[str, BySubstation]:
    """Return the totals for each of "bus", "branch", "customer" and "subsystem"."""
    layout, count = prepared.layout, len(prepared.substations)
    if count == 1:
        sizes = {
            "bus": prepared.own_buses,
            "branch": len(prepared.model.in_service),
            "customer": len(prepared.grid["loads"]),
            "subsystem": len(layout.radial),
        }
        return {name: BySubstation(np.zeros(size, np.int8), 1) for name, size in sizes.items()}
    of_bus = prepared.topology["substation"]
    rows = {
        "bus": of_bus[: prepared.own_buses],
        "branch": prepared.topology["branch_substation"],
        "customer": of_bus[prepared.grid["loads"]["bus_id"]],
        "subsystem": of_bus[layout.kept[layout.offsets[1:] - 1]],
    }
    return {name: BySubstation(of, count) for name, of in rows.items()}


def extreme_by_substation(choose: np.ufunc, values: Real, substation: Index, count: int) -> Real:
    """Return `np.fmin` or `np.fmax` of (step, row) as (step, substation)."""
    if count == 1:
        return choose.reduce(values, axis=1, initial=np.nan, keepdims=True)
    extreme = np.full((len(values), count), np.nan)
    choose.at(extreme.T, substation, values.T)
    return extreme
