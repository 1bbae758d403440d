"""The limits on a part's buses and branches, and how a load flow keeps them."""

from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Real
from ..assessing import branch_currents
from ..model.kinds import branch_slices
from ..model.prepared import Prepared
from ..settings import Limits
from ..solving import LoadFlow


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
        grid, model, self.loading_percent = prepared.grid, prepared.model, limits.loading_percent
        buses, count, branches = grid["buses"], prepared.network.bus_count, model.branches
        self.lower_pu, self.upper_pu = np.zeros(count), np.full(count, np.inf)
        self.lower_pu[: len(buses)] = np.nan_to_num(buses["min_voltage_pu"], nan=undervoltage_pu)
        highest_pu = np.nan_to_num(buses["max_voltage_pu"], nan=limits.overvoltage_pu)
        self.upper_pu[: len(buses)] = highest_pu

        plain = slice(branches.plain_count)
        base_a = model.base_a[np.column_stack([branches.from_bus[plain], branches.to_bus[plain]])]
        rating_pu = np.concatenate([model.rating_a[:, None] / base_a, model.rating_pu])
        self.rating_pu = np.where(np.isnan(rating_pu), np.inf, rating_pu)
        self.generic = branch_slices(grid)["branch"]

        least, most = (grid["branches"][f"angle_{side}_deg"] for side in ("min", "max"))
        rows = np.flatnonzero(~(np.isnan(least) & np.isnan(most)) & model.in_service[self.generic])
        self.angle_branch = self.generic.start + rows
        self.angle_lower_deg = np.where(np.isnan(least), -np.inf, least)[rows]
        self.angle_upper_deg = np.where(np.isnan(most), np.inf, most)[rows]

    def loadings_percent(self, flow: LoadFlow) -> Real:
        branches, flows, generic = flow.prepared.network.branches, flow.flows, self.generic
        loading = branch_currents(flow.prepared.model, flows)[1]
        s_pu = np.maximum(
            np.abs(flows.i_from_pu[generic] * flow.v_pu[branches.from_bus[generic]]),
            np.abs(flows.i_to_pu[generic] * flow.v_pu[branches.to_bus[generic]]),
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
        most_percent = np.full(count, self.loading_percent)
        return [
            Measured("bus", "voltage_pu", *voltages, 1e-6, 2e-5),
            Measured("branch", "loading_percent", *loadings, most_percent, 1e-4, 0.02),
            Measured("branch", "angle_deg", *angles, 1e-4, 2e-3),
        ]
