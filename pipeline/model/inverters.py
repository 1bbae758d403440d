"""The generators whose power follows their voltage, as the kernels take them."""

import numpy as np

from ...data_schemas.grid import Grid
from ...data_schemas.tables.controls import INVERTER_MARKS, P_CURVE, Q_CURVE
from ...kernels import inverters as kernel
from ...kernels.arrays import Index, Real
from ...kernels.network import BASE_KVA
from ...partitioning.arrays import indices
from .connections import is_connected


def inverter_rows(grid: Grid) -> Index:
    """Return the generators in service that have a rating, a curve or a current limit."""
    table = grid["generators"]
    if not (marks := [~np.isnan(table[name]) for name in INVERTER_MARKS if name in table]):
        return np.zeros(0, np.int32)
    return indices(np.logical_or.reduce(marks) & is_connected(table))


def find_inverters(grid: Grid) -> kernel.Inverters | None:
    """Return the inverters, or None for a grid without any."""
    if not len(rows := inverter_rows(grid)):
        return None
    table, settings = grid["generators"], np.empty((len(rows), kernel.SETTING_COUNT))

    def given(name: str, otherwise: float = np.inf) -> Real:
        values = table[name][rows]
        return np.where(np.isnan(values), otherwise, values)

    # A curve that is not there is a flat one, with any rising voltages.
    for first, curve in ((kernel.Q_V1, Q_CURVE), (kernel.P_V1, P_CURVE)):
        for number, name in enumerate(curve):
            settings[:, first + number] = given(name, number)
    has_q, has_p = (np.isfinite(given(curve[0])) for curve in (Q_CURVE, P_CURVE))
    nominal_kv = grid["buses"]["nominal_kv"][table["bus_id"][rows]]
    columns = {
        kernel.Q_LOW: given("q_low_share") * has_q,
        kernel.Q_HIGH: given("q_high_share") * has_q,
        kernel.Q_BASE: table["q_base"][rows],
        kernel.Q_MIN: np.where(has_q, given("q_min_kvar", -np.inf), -np.inf) / BASE_KVA,
        kernel.Q_MAX: np.where(has_q, given("q_max_kvar"), np.inf) / BASE_KVA,
        kernel.P_HIGH: np.where(has_p, given("p_high_share"), 1),
        kernel.P_BASE: np.where(has_p, given("p_base_kw"), np.inf) / BASE_KVA,
        kernel.RATING: given("inverter_kva") / BASE_KVA,
        kernel.KEEPS_P: table.is_choice("power_priority", "active")[rows],
        kernel.MAX_CURRENT: given("max_current_pu"),
        kernel.RATED_VOLTAGE: np.nan_to_num(table["rated_kv"][rows] / nominal_kv, nan=1),
    }
    for column, values in columns.items():
        settings[:, column] = values
    return kernel.Inverters(rows + np.int32(len(grid["loads"])), settings)
