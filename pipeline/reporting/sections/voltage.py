"""A substation's voltages against distance."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..blocks import Block, Figure
from ..charts import BLUE, GREEN, INK, ORANGE, literal, numbers, thinned
from ..distance import Distances
from ..section import Section
from ..views import Substation

MOST_ON_ROUTE = 60


class Voltage(Section):
    """A substation's voltages along its feeders."""

    order = 20

    def detail(self, substation: Substation) -> Iterator[Block]:
        lowest = substation.first("voltage_pu", "min_voltage_pu")
        if lowest is None or substation.figures.get("min_voltage_pu") is None:
            return
        voltage_pu, most = substation[lowest], substation.allowance.points
        is_lv = substation.grid.is_lv[substation.rows("bus")]
        which, traces, distances = "", [], Distances(substation)
        if lowest == "min_voltage_pu":
            which, most = ", lowest of all steps", most * 2 // 3
            highest_pu = substation["max_voltage_pu"]
            traces += distances.points("Highest of all steps", highest_pu, GREEN, most // 2)
        elif "conductor_status" in substation:
            which, most = ", lowest phase to neutral", most // 2
        above = "MV and above" if is_lv.any() else "Buses"
        for name, own, colour, share in (("LV", is_lv, ORANGE, 0.7), (above, ~is_lv, BLUE, 0.3)):
            values = np.where(own, voltage_pu, np.nan)
            points = most if own.all() else int(most * share)
            traces += distances.points(name + which, values, colour, points)
        remark = distances.remark(traces)
        traces.append(_route(substation, distances, substation.part[lowest]))
        layout = distances.axes("Voltage (p.u.)") | {"height": 420}
        yield Figure("voltage", "Voltage against distance", traces, layout, remark)


def _route(substation: Substation, distances: Distances, voltage_pu: np.ndarray) -> dict[str, Any]:
    """Return the trace from the source to the lowest voltage: it shows where the drop arises."""
    grid, rows = substation.grid, substation.rows("bus")
    route = [int(rows[np.nanargmin(voltage_pu[rows])])]
    while (upstream := int(grid.upstream[route[-1]])) != route[-1] and len(route) < len(voltage_pu):
        route.append(upstream)
    buses = np.array(route)
    shown = thinned(np.arange(len(buses), dtype=float), voltage_pu[buses], MOST_ON_ROUTE)
    buses = buses[np.union1d(shown, [0])]
    name = literal(grid.column("buses", "bus_id")[route[0]])
    return {
        "type": "scatter",
        "mode": "lines",
        "name": f"Route to the lowest, bus {name}",
        "x": distances.of(buses),
        "y": numbers(voltage_pu[buses], 4),
        "line": {"color": INK, "width": 1.5},
        "hoverinfo": "skip",
    }


section = Voltage()
