"""The LV-only simulation: each LV grid alone, with its transformer's LV side at nominal voltage."""

import numpy as np

from ...kernels.arrays import Real
from ...partitioning.supply import HIGHEST_LV_KV
from ..model import zones
from ..model.prepared import Prepared
from .load_flow import LoadFlow
from .readings import Readings
from .settings import SolveSettings
from .solver import solve_prepared


def lv_only_readings(flow: LoadFlow, settings: SolveSettings) -> Readings:
    """Return a load flow's readings, with the LV drops of that simulation in place of its own."""
    read, drop_percent = flow.readings, _drops_percent(flow.prepared, settings)
    drop_percent = np.where(np.isnan(read.lv_drop_percent), np.nan, drop_percent)
    return read._replace(lv_drop_percent=drop_percent)


def _drops_percent(prepared: Prepared, settings: SolveSettings) -> Real:
    """Return each LV customer's drop from 1 p.u., or NaN where its LV grid has no solution."""
    grid, topology, (start, end) = prepared.grid, prepared.topology, prepared.network.branches[:2]
    count, bus = len(grid["buses"]), grid["loads"]["bus_id"]
    is_lv = (prepared.model.nominal_kv <= HIGHEST_LV_KV) & (topology["lv_busbar"] >= 0)
    held = is_lv & (topology["lv_busbar"] == np.arange(len(is_lv)))
    steps_down = prepared.live_branches & (is_lv[start] != is_lv[end])
    held[start[steps_down]] = held[end[steps_down]] = True
    drop_percent = np.where((is_lv & held)[bus] & prepared.is_customer, 0.0, np.nan)
    if (inside := (is_lv & ~held)[:count]).any():
        zone = zones.cut_out(prepared, inside, np.ones(count, np.complex128))
        own = inside[bus[zone.rows["loads"]]]
        lowest_pu = solve_prepared(zone.prepared, settings).readings.customer_lowest_pu
        drop_percent[zone.rows["loads"][own]] = 100 * (1 - lowest_pu[own])
    return drop_percent
