"""The capacities of one solved state: by the vector kernel, and by full load flows for the rest."""

from functools import cached_property

import numpy as np

from ....kernels.arrays import Index, Mask, Real
from ...flow.balanced import BalancedAdmittances
from ...flow.load_flow import LoadFlow
from ...flow.settings import SolveSettings
from ...flow.solver import Solver, kernel_settings
from ...model.powers import ANY
from ...model.prepared import Prepared
from ...model.zones import Zone, of_subsystems
from .criteria import AT_BRANCHES, Criteria
from .places import CODES, ITSELF, Capacities, Places
from .settings import CapacitySettings
from .trials import Trials
from .vector_search import OPEN, VectorSearch
from .watch_list import TOO_HIGH, TOO_LOW, next_positions

#: The kernel's capacities are given as this share of what it finds, which covers its error.
SAFE_SHARE = 0.995
_MOST_TAP_MOVES = 12


class Hosting:
    """What can be added to `flow`. Places may lie at customers and at the buses `taken`.

    The `criteria` are those of this state, unless they come from an earlier one.
    """

    def __init__(
        self,
        flow: LoadFlow,
        solving: SolveSettings,
        settings: CapacitySettings,
        taken: Index,
        criteria: Criteria | None = None,
    ) -> None:
        self._flow, self._prepared, self._taken = flow, flow.prepared, taken
        self._solving, self._settings = solving, settings
        self.criteria = criteria or Criteria.of(flow, solving.limits, settings)
        #: By substation, how many capacities took full load flows.
        self.trial_counts = np.zeros(len(flow.prepared.substations), np.int64)

    def capacities(self, places: Places, direction: str) -> Capacities:
        found, drawn = Capacities.empty(len(places.sizes)), self._settings.drawn(direction)
        subsystem = self._prepared.topology["subsystem"][places.bus]
        first = subsystem[places.starts[:-1]]

        def has(of_bus: Mask) -> Mask:
            return np.bincount(places.owner, of_bus, len(first)) > 0

        found.limit[~has(self._flow.has_no_voltage[0][places.bus])] = OPEN
        found.limit[has(self._prepared.dead_buses[places.bus])] = CODES["deenergised"]
        shares_link = self._solving.phases and self._has_rated_link_at_source
        if not self._solving.phases:
            shares_link = self._vector.shares_link
            plain = ~has(subsystem != first[places.owner]) & (first >= 0) & (found.limit == OPEN)
            plain[plain] = self._vector.supported[first[plain]]
            if self._settings.voltage_step_percent is not None:
                plain &= places.sizes == 1
            chosen = np.flatnonzero(plain)
            found.put(chosen, self._by_kernel(places.take(chosen), drawn))
        left = np.flatnonzero(found.limit == OPEN)
        solved = np.flatnonzero(~self._flow.failed[0])
        for block in np.unique(np.zeros(len(left), int) if shares_link else first[left]):
            chosen = left if shares_link else left[first[left] == block]
            own = places.take(chosen)
            blocks = solved if shares_link else self._prepared.topology["subsystem"][own.bus]
            if (blocks < 0).all() and not shares_link:
                found.put(chosen, (np.nan, CODES["none"], ITSELF))
            else:
                found.put(chosen, self._by_trials(own, drawn, np.unique(blocks)))
        return found

    @cached_property
    def _vector(self) -> VectorSearch:
        return VectorSearch(self._flow, self.criteria, self._taken)

    @cached_property
    def _has_rated_link_at_source(self) -> bool:
        prepared = self._prepared
        is_fixed = prepared.topology["subsystem"][prepared.network.branches.from_bus] < 0
        return bool(
            (is_fixed & prepared.model.is_link & (self.criteria.allowed["loading"] >= 0)).any()
        )

    def _by_kernel(self, places: Places, drawn: complex) -> Capacities:
        count, step = len(places.sizes), self._settings.voltage_step_percent
        step_pu = np.inf if step is None else step / 100
        band_pu = np.abs(self._flow.v_pu[places.first_bus])[:, None] + np.array([-step_pu, step_pu])
        found = self._vector.largest(
            places, drawn, band_pu, np.zeros(count), np.full(count, np.inf)
        )
        of_place = self._prepared.topology["subsystem"][places.first_bus]
        if (moves := _moves_tap(found)).any():
            for block in np.unique(of_place[moves]):
                chosen = np.flatnonzero(moves & (of_place == block))
                zone = of_subsystems(self._prepared, np.array([block]))
                own = self._beyond_taps(zone, places.take(chosen), drawn, band_pu[chosen])
                found.put(chosen, self._in_whole(own, zone))
        return found._replace(kw=SAFE_SHARE * found.kw)

    def _beyond_taps(self, zone: Zone, places: Places, drawn: complex, band_pu: Real) -> Capacities:
        """Follow each addition as it grows, through each move of a tap, to its first limit."""
        places, criteria = _in_zone(places, zone), self.criteria.within(zone, self._prepared)
        taken = np.flatnonzero(np.isin(zone.rows["buses"], self._taken)).astype(np.int32)
        found = Capacities.empty(len(band_pu))
        found.kw[:], found.limit[:] = 0, OPEN
        waiting = [(zone.prepared, np.arange(len(band_pu)), 0)]
        while waiting:
            state, chosen, moves = waiting.pop()
            flow = self._at_fixed_taps(state)
            if flow.solution.failures or moves > _MOST_TAP_MOVES:
                found.limit[chosen] = OPEN
                continue
            search, own, from_kw = (
                VectorSearch(flow, criteria, taken),
                places.take(chosen),
                found.kw[chosen],
            )
            then = search.largest(
                own, drawn, band_pu[chosen], from_kw, np.full(len(chosen), np.inf)
            )
            if moves:
                # The move itself may break a limit that a larger addition would mend again.
                at_once = search.largest(own, drawn, band_pu[chosen], from_kw, from_kw)
                then.put(broken := at_once.limit != OPEN, at_once.take(broken))
            found.put(chosen, then)
            if (regulated := search.regulated) is None:
                continue
            wanted = np.column_stack([then.limit, then.row])[_moves_tap(then)]
            for code, number in np.unique(wanted, axis=0).tolist():
                mine, regulators = (
                    chosen[(then.limit == code) & (then.row == number)],
                    regulated.regulators,
                )
                if regulators.prefer[number] or regulators.share[number]:
                    found.limit[mine] = OPEN
                    continue
                position = regulated.position.copy()
                position[number] = next_positions(regulated, code)[number]
                moved = state.with_values(regulated.with_taps(state.grid, position))
                waiting.append((moved, mine, moves + 1))
        return found

    def _at_fixed_taps(self, state: Prepared) -> LoadFlow:
        admittances = BalancedAdmittances(state, self._solving, kernel_settings(self._solving))
        try:
            equations = admittances.equations(state)
            return equations.load_flow(equations.solve())
        finally:
            admittances.close()

    def _by_trials(self, places: Places, drawn: complex, blocks: np.ndarray) -> Capacities:
        substation = self._prepared.topology["substation"][places.first_bus]
        zone, found = of_subsystems(self._prepared, blocks), Capacities.empty(len(places.sizes))
        places, criteria = _in_zone(places, zone), self.criteria.within(zone, self._prepared)
        np.add.at(self.trial_counts, substation, 1)
        with Solver(zone.prepared.loaded(), self._solving) as solver:
            if (before := solver.solve()).solution.failures:
                return found
            trials = Trials(solver, before, criteria, self._settings.voltage_step_percent)
            for place in range(len(found.kw)):
                found.put(place, trials.largest(places, place, drawn))
        return self._in_whole(found, zone)

    def _in_whole(self, found: Capacities, zone: Zone) -> Capacities:
        """Return the limits' rows as the whole grid numbers them."""
        at_branch, row = np.isin(found.limit, [CODES[k] for k in AT_BRANCHES]), found.row.copy()
        at_customer = ~at_branch & (found.limit >= 0) & (row != ITSELF)
        row[at_branch] = zone.branches(self._prepared)[row[at_branch]]
        row[at_customer] = zone.rows["loads"][row[at_customer]]
        return found._replace(row=row)


def _moves_tap(found: Capacities) -> Mask:
    return (found.limit == TOO_HIGH) | (found.limit == TOO_LOW)


def _in_zone(places: Places, zone: Zone) -> Places:
    load = np.where(places.load == ANY, ANY, np.searchsorted(zone.rows["loads"], places.load))
    return Places.of(
        np.searchsorted(zone.rows["buses"], places.bus), places.sizes, load, places.pair
    )
