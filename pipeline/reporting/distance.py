"""Values of a substation's buses against their distance from the source."""

from typing import Any

import numpy as np

from ...data_schemas.results.declaration import CONDITIONAL, OK
from .charts import axes, literal, numbers, thinned
from .views import Substation

MOST_NAMED_BUSES = 200


class Distances:
    """Plots values against distance: in kilometres, or in branches where those have no lengths."""

    def __init__(self, substation: Substation) -> None:
        self._substation, self._rows = substation, substation.rows("bus")
        self._all = substation.grid.column("topology", "distance_km")
        self._title = "Distance from the source along the cables (km)"
        own = self._all[self._rows]
        farthest_km = own.max(initial=0, where=np.isfinite(own))
        self._digits = 2 if farthest_km > 5 else 4
        if farthest_km == 0:
            self._all, self._title = substation.grid.depth, "Branches from the source"

    def of(self, buses: np.ndarray) -> list[float | None]:
        return numbers(self._all[buses], self._digits)

    def axes(self, y_title: str) -> dict[str, Any]:
        return axes(self._title, y_title)

    def points(
        self, name: str, values: np.ndarray, colour: str, most: int, digits: int = 4
    ) -> list[dict[str, Any]]:
        """Return a trace of up to `most` of the buses, or none if all values are NaN."""
        chosen = thinned(self._all[self._rows], values, most)
        if not len(chosen):
            return []
        is_small = len(self._rows) <= MOST_NAMED_BUSES
        trace = {
            "type": "scatter",
            "mode": "markers",
            "name": name,
            "x": self.of(self._rows[chosen]),
            "y": numbers(values[chosen], digits),
            "marker": {"color": colour, "size": 8 if is_small else 5, "opacity": 0.7},
        }
        if is_small:
            ids = self._substation.grid.column("buses", "bus_id")[self._rows[chosen]]
            trace["text"] = [literal(bus_id) for bus_id in ids]
        return [trace]

    def remark(self, traces: list[dict[str, Any]]) -> str:
        solved = np.count_nonzero(np.isin(self._substation["bus_status"], (OK, CONDITIONAL)))
        if sum(len(trace["x"]) for trace in traces) >= solved:
            return ""
        return f"Of {solved:,} buses, near ones share a dot. The lowest and highest are shown."
