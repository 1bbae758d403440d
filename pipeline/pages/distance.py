"""Values of a substation's buses against their distance from the source."""

from typing import Any

import numpy as np

from .charts import literal, numbers, thinned
from .views import Substation

DISTANCE = "Distance from the source along the cables (km)"
MOST_NAMED_BUSES = 200


def distance_km(substation: Substation, buses: np.ndarray) -> list[float | None]:
    all_km = substation.grid.column("topology", "distance_km")
    own_km = all_km[substation.rows("bus")]
    return numbers(all_km[buses], 2 if own_km.max(initial=0, where=np.isfinite(own_km)) > 5 else 4)


def bus_points(
    substation: Substation, name: str, values: np.ndarray, colour: str, most: int, digits: int = 4
) -> list[dict[str, Any]]:
    """Return a trace of up to `most` of the substation's buses, or none if all values are NaN."""
    rows = substation.rows("bus")
    chosen = thinned(substation.grid.column("topology", "distance_km")[rows], values, most)
    if not len(chosen):
        return []
    is_small = len(rows) <= MOST_NAMED_BUSES
    trace = {
        "type": "scatter",
        "mode": "markers",
        "name": name,
        "x": distance_km(substation, rows[chosen]),
        "y": numbers(values[chosen], digits),
        "marker": {"color": colour, "size": 8 if is_small else 5, "opacity": 0.7},
    }
    if is_small:
        ids = substation.grid.column("buses", "bus_id")[rows[chosen]]
        trace["text"] = [literal(bus_id) for bus_id in ids]
    return [trace]


def thinning_remark(substation: Substation, traces: list[dict[str, Any]]) -> str:
    solved = np.count_nonzero(substation["bus_status"] == 0)
    if sum(len(trace["x"]) for trace in traces) >= solved:
        return ""
    return f"Of {solved:,} buses, those close together share a dot. The extremes are all shown."
