"""The limits on a part's buses and branches, and how a load flow keeps them."""

from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Real
from ...flow.balanced import BalancedFlow, current_loadings_percent
from ...flow.load_flow import LoadFlow
from ...flow.settings import Limits
from ...model.kinds import KINDS, branch_slices
from ...model.prepared import Prepared
from .settings import UNDERVOLTAGE_PU


class Measured(NamedTuple):
    """One quantity of the `rows` of a `dimension`, with its limits.

    It is broken when more than `tolerance` past a limit, and binds when within `near` of one.
    """

    dimension: str
    quantity: str
    rows: np.ndarray
    value: Real
    lower: Real
    upper: Real
    tolerance: float | Real
    near: float | Real

    @property
    def excess(self) -> Real:
        return np.maximum(self.value - self.upper, self.lower - self.value)


class Bounds:
    """`rating_pu` is (branch, end): an apparent power for the `branches` table, else a current."""

    def __init__(self, prepared: Prepared, limits: Limits, undervoltage_pu: float) -> None:
        grid, model, usual = prepared.grid, prepared.model, Limits()
        buses, count, branches = grid["buses"], prepared.network.bus_count, model.branches
        self.lower_pu, self.upper_pu = np.zeros(count), np.full(count, np.inf)
        real, lowest_pu = slice(len(buses)), buses["min_voltage_pu"]
        self.lower_pu[real] = -_highest(-lowest_pu, -undervoltage_pu, -UNDERVOLTAGE_PU)
        highest_pu = buses["max_voltage_pu"]
        self.upper_pu[real] = _highest(highest_pu, limits.overvoltage_pu, usual.overvoltage_pu)
        own_percent, where = np.full(len(branches.from_bus), np.nan), branch_slices(grid)
        for kind in (kind for kind in KINDS if "max_loading_percent" in grid[kind.table]):
            own_percent[where[kind.name]] = grid[kind.table]["max_loading_percent"]
        self.loading_percent = _highest(own_percent, limits.loading_percent, usual.loading_percent)

        plain = slice(branches.plain_count)
        base_a = model.base_a[np.column_stack([branches.from_bus[plain], branches.to_bus[plain]])]
        rating_pu = np.concatenate([model.rating_a[:, None] / base_a, model.rating_pu])
        self.rating_pu = np.where(np.isnan(rating_pu), np.inf, rating_pu)
        self.generic = where["branch"]

        least, most = (grid["branches"][f"angle_{side}_deg"] for side in ("min", "max"))
        rows = np.flatnonzero(~(np.isnan(least) & np.isnan(most)) & model.in_service[self.generic])
        self.angle_branch = self.generic.start + rows
        self.angle_lower_deg = np.where(np.isnan(least), -np.inf, least)[rows]
        self.angle_upper_deg = np.where(np.isnan(most), np.inf, most)[rows]

    def loadings_percent(self, flow: LoadFlow) -> Real:
        """Return the loadings by current, but those of generic branches by apparent power."""
        assert isinstance(flow, BalancedFlow)
        branches, flows, generic = flow.prepared.network.branches, flow.flows, self.generic
        loading = current_loadings_percent(flow.prepared.model, flows)
        i_from_pu, i_to_pu = flows.i_ends_pu[:, generic.start - flows.plain_count :]
        s_pu = np.maximum(
            np.abs(i_from_pu * flow.v_pu[branches.from_bus[generic]]),
            np.abs(i_to_pu * flow.v_pu[branches.to_bus[generic]]),
        )
        rating_pu = self.rating_pu[generic, 0]
        loading[generic] = np.where(np.isinf(rating_pu), np.nan, 100 * s_pu / rating_pu)
        return loading

    def measure(self, flow: LoadFlow) -> list[Measured]:
        branches, v_pu, rows = flow.prepared.network.branches, flow.v_pu, self.angle_branch
        across = v_pu[branches.from_bus[rows]] * np.conj(v_pu[branches.to_bus[rows]])
        count = len(branches.from_bus)
        voltages = np.arange(len(v_pu)), np.abs(v_pu), self.lower_pu, self.upper_pu
        loadings = np.arange(count), self.loadings_percent(flow), np.full(count, -np.inf)
        angles = rows, np.angle(across, deg=True), self.angle_lower_deg, self.angle_upper_deg
        return [
            Measured("bus", "voltage_pu", *voltages, 1e-6, 2e-5),
            Measured("branch", "loading_percent", *loadings, self.loading_percent, 1e-4, 0.02),
            Measured("branch", "angle_deg", *angles, 1e-4, 2e-3),
        ]


def _highest(own: Real, chosen: float, usual: float) -> Real:
    """A row's own limit replaces the usual one, but cannot loosen one that the user chose."""
    return np.where(np.isnan(own), chosen, own) if chosen == usual else np.fmin(own, chosen)
