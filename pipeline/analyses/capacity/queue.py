"""Connection requests that are tried in order, each on top of those that were accepted."""

from typing import Any

import numpy as np

from ...flow.containment import solve_contained
from ...flow.settings import SolveSettings
from ...flow.solver import Solver
from ...model.prepared import Prepared
from .criteria import Criteria
from .hosting import Hosting
from .names import Names
from .places import CODES, Places
from .schema import LIMITS
from .settings import CapacitySettings


class Queue:
    """The requests in one state of a grid. All of them share one margin on each broken limit."""

    def __init__(
        self, prepared: Prepared, solving: SolveSettings, settings: CapacitySettings
    ) -> None:
        self._state, self._solver = prepared, Solver(prepared, solving)
        self._settings, self._names = settings, Names(prepared)
        self._criteria: Criteria | None = None
        self._hosting: Hosting | None = None

    def request(self, load: int, direction: str, kw: float) -> dict[str, Any]:
        """Return the answer for the customer in row `load`, and keep the addition if it fits."""
        bus = self._state.grid["loads"]["bus_id"][[load]]
        if not self._state.is_customer[load]:
            return {"fits": None, "capacity_kw": np.nan, "limit": "deenergised", "limit_id": ""}
        if self._hosting is None:
            flow, solving = solve_contained(self._solver, self._state), self._solver.settings
            self._hosting = Hosting(flow, solving, self._settings, bus[:0], self._criteria)
            self._criteria = self._hosting.criteria
        found = self._hosting.capacities(places := Places.of(bus), direction)
        code, fits = int(found.limit[0]), not kw > found.kw[0]
        if code > CODES["none"]:
            fits = None
        if fits:
            added = places.added(0, kw * self._settings.drawn(direction))
            self._state, self._hosting = self._state.with_added(added), None
        return {
            "fits": fits,
            "capacity_kw": float(found.kw[0]),
            "limit": LIMITS[code],
            "limit_id": self._names.of_limits(found, self._names.customers[[load]])[0],
        }
