"""A substation's voltages against distance."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..blocks import Block, Figure
from ..charts import BLUE, GREEN, INK, ORANGE, axes, literal, numbers, thinned
from ..distance import DISTANCE, bus_points, distance_km, thinning_remark
from ..views import Substation
from . import Section

LOW_VOLTAGE_KV = 1.0
MOST_ON_ROUTE = 60


class Voltage(Section):
    order = 20

    def detail(self, substation: Substation) -> Iterator[Block]:
        lowest = substation.first("voltage_pu", "min_voltage_pu")
        if lowest is None or substation.figures.get("min_voltage_pu") is None:
            return
        voltage_pu, most = substation[lowest], substation.allowance.points
        is_lv = substation.grid.column("buses", "nominal_kv") <= LOW_VOLTAGE_KV
        is_lv = (is_lv & substation.grid.column("buses", "nominal_known"))[substation.rows("bus")]
        which, traces = "", []
        if lowest == "min_voltage_pu":
            which, most = ", lowest of all steps", most * 2 // 3
            highest_pu = substation["max_voltage_pu"]
            traces += bus_points(substation, "Highest of all steps", highest_pu, GREEN, most // 2)
        elif "conductor_status" in substation:
            which, most = ", lowest phase", most // 2
        above = "MV and above" if is_lv.any() else "Buses"
        for name, own, colour, share in (("LV", is_lv, ORANGE, 0.7), (above, ~is_lv, BLUE, 0.3)):
            values = np.where(own, voltage_pu, np.nan)
            points = most if own.all() else int(most * share)
            traces += bus_points(substation, name + which, values, colour, points)
        remark = thinning_remark(substation, traces)
        traces.append(_route(substation, substation.part[lowest]))
        layout = axes(DISTANCE, "Voltage (p.u.)") | {"height": 420}
        yield Figure("voltage", "Voltage against distance", traces, layout, remark)


def _route(substation: Substation, voltage_pu: np.ndarray) -> dict[str, Any]:
    """Return the trace from the source to the lowest voltage: it shows where the drop arises."""
    grid, rows = substation.grid, substation.rows("bus")
    supply, ends = grid.column("topology", "supply_branch"), grid.branch_ends
    route = [int(rows[np.nanargmin(voltage_pu[rows])])]
    while (branch := supply[route[-1]]) >= 0 and len(route) < len(voltage_pu):
        upstream = int(ends[0, branch] + ends[1, branch] - route[-1])
        if not 0 <= upstream < len(voltage_pu):
            break
        route.append(upstream)
    buses = np.array(route)
    shown = thinned(np.arange(len(buses), dtype=float), voltage_pu[buses], MOST_ON_ROUTE)
    buses = buses[np.union1d(shown, [0])]
    name = literal(grid.column("buses", "bus_id")[route[0]])
    return {
        "type": "scatter",
        "mode": "lines",
        "name": f"Route to the lowest, bus {name}",
        "x": distance_km(substation, buses),
        "y": numbers(voltage_pu[buses], 4),
        "line": {"color": INK, "width": 1.5},
        "hoverinfo": "skip",
    }


section = Voltage()
