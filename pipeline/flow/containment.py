"""Confine a collapse to the smallest zone that causes it, and solve the rest.

A zone that has no solution by itself, at the voltages that its boundary can at best have, is a
cause. It is given the load that it can carry, and the whole is solved again. If that fails too, the
zones are tried at the voltages of the whole just short of its collapse.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ...kernels.arrays import Index, Mask, Real
from ...kernels.system import Collapse
from ..model import zones
from ..model.prepared import Prepared
from ..model.zone_levels import LEVELS, OUTSIDE, Level, levels
from .collapses import collapse_facts
from .failed_zones import CARRIED_SHARE, FailedZone, powers_kva
from .load_flow import LoadFlow
from .solver import Solver, solve_prepared

# A zone that carries less than this at the voltages without load fails at any that it may get.
SURE_BELOW_SHARE = 0.7
# A zone is the cause only while its boundary has this much of its voltage without load.
HEALTHY_BOUNDARY = 0.8
# The voltages near a collapse are those at this much of the load that solves.
NEAR_COLLAPSE = 0.95
MOST_ROUNDS = 8

#: Gives a state with the powers of each bus multiplied.
Scaled = Callable[[Real], Prepared]


def solve_contained(
    solver: Solver,
    prepared: Prepared,
    earlier: tuple[FailedZone, ...] = (),
    scaled: Scaled | None = None,
) -> LoadFlow:
    """Return the load flow, with `failed_zones` in place of subsystems that collapse as a whole.

    The `earlier` zones stay failed, at the power that they were given then. Only the method auto
    tells how much would solve, so with any other a subsystem fails as one. `scaled` takes the place
    of `prepared.with_bus_scale` where one bus's power depends on another's, as with design peaks.
    """
    if solver.settings.method != "auto":
        return solver.solve(prepared)
    search = _Search(solver, prepared, earlier, scaled or prepared.with_bus_scale)
    flow = solver.solve(search.state(), rescues=prepared.inverters is not None)
    if flow.solution.failures:
        search.blame_the_sure(flow)
        flow = search.settle()
    solved = [z for z in search.failed if search.block(z) not in flow.solution.failures]
    return flow.with_failed_zones(tuple(solved)) if solved else flow


class _Search:
    """The zones that are blamed so far, and the subsystems in which none is to blame."""

    def __init__(
        self, solver: Solver, prepared: Prepared, failed: tuple[FailedZone, ...], scaled: Scaled
    ) -> None:
        self._solver, self._prepared, self._scaled = solver, prepared, scaled
        self._failed = {(zone.level, int(zone.buses[0])): zone for zone in failed}
        self._reasons: dict[int, str] = {}
        self._collapses: dict[int, Collapse] = {}

    @property
    def failed(self) -> list[FailedZone]:
        return list(self._failed.values())

    @cached_property
    def _subsystem(self) -> Index:
        return self._prepared.topology["subsystem"]

    @cached_property
    def _levels(self) -> list[Level]:
        """The levels, without the zones that hold all the power of their subsystem."""
        has_power, found = self._full_kva > 0, []
        block = np.maximum(self._subsystem, 0)
        in_block = np.bincount(block, has_power & (self._subsystem >= 0))[block]
        for name, zone in levels(self._prepared):
            own = np.maximum(zone, 0)
            in_zone = np.bincount(own, has_power & (zone != OUTSIDE))[own]
            found.append(Level(name, np.where(in_zone < in_block, zone, np.int32(OUTSIDE))))
        return [level for level in found if (level.zone != OUTSIDE).any()]

    @cached_property
    def _no_load(self) -> LoadFlow:
        return self._solver.solve(self._prepared.with_bus_scale(np.zeros(len(self._subsystem))))

    def block(self, zone: FailedZone) -> int:
        return int(self._subsystem[zone.buses[0]])

    def state(self, share_of_block: Real | None = None) -> Prepared:
        """Return the grid with each failed zone at its assumed power, and lost blocks empty."""
        if not (self.failed or self._reasons) and share_of_block is None:
            return self._prepared
        factor = np.ones(len(self._subsystem))
        # The smaller first, since a feeder's power is what its own failed LV grids leave.
        for level in LEVELS:
            if failed := [zone for zone in self.failed if zone.level == level]:
                kva = self._full_kva if factor.min() == 1 else powers_kva(self._scaled(factor))
                for zone in failed:
                    now_kva = kva[zone.buses].sum()
                    factor[zone.buses] *= min(zone.assumed_kva / now_kva, 1) if now_kva else 1
        if share_of_block is not None:
            factor *= np.where(self._subsystem >= 0, share_of_block[self._subsystem.clip(min=0)], 1)
        factor[np.isin(self._subsystem, list(self._reasons))] = 0
        return self._scaled(factor)

    def blame_the_sure(self, flow: LoadFlow) -> None:
        """Find the gross faults, without the long search for a solution of the whole."""
        suspects = np.isin(self._subsystem, list(flow.solution.failures))
        if any((level.zone[suspects] != OUTSIDE).any() for level in self._levels):
            suspects &= ~self._no_load.has_no_voltage[0]
            for level in self._levels:
                blamed = self._blame_alone(level, self._no_load, suspects, SURE_BELOW_SHARE)
                suspects &= ~np.isin(self._subsystem, list(blamed))

    def settle(self) -> LoadFlow:
        """Solve the whole, and blame more zones, until each subsystem solves or is lost."""
        for number in range(MOST_ROUNDS + 1):
            flow = self._solver.solve(self.state())
            failures, collapses = flow.solution.failures, flow.solution.collapses
            hopeful = set() if number == MOST_ROUNDS else self._blame_near_collapse(flow)
            reduced = {self.block(zone) for zone in self.failed}
            for block in failures.keys() - hopeful - self._reasons.keys():
                self._reasons[block] = failures[block]
                if block in reduced:
                    self._reasons[block] = "no solution, even with its weakest zones at less load"
                elif block in collapses:
                    self._collapses[block] = collapses[block]
            if not hopeful:
                is_told = self._reasons == failures
                return flow if is_told else flow.without(self._reasons, self._collapses)
        raise AssertionError("The last round has no hope.")

    def _blame_near_collapse(self, flow: LoadFlow) -> set[int]:
        """Return the collapsed blocks in which a zone is blamed, or blamed more."""
        collapses, layout = flow.solution.collapses, self._prepared.layout
        suspects = np.isin(
            self._subsystem, [k for k, found in collapses.items() if found.share > 0]
        )
        if not any((level.zone[suspects] != OUTSIDE).any() for level in self._levels):
            return set()
        share = np.where(flow.failed[0], 0.0, 1.0)
        share[list(collapses)] = [NEAR_COLLAPSE * found.share for found in collapses.values()]
        near = self._solver.solve(self.state(share))
        suspects &= ~near.has_no_voltage[0]
        blamed: set[int] = set()
        kva, found = powers_kva(flow.prepared), collapse_facts(self._prepared, flow.solution)
        for level in self._levels:
            blamed |= self._blame_alone(level, near, suspects, 1.0)
            suspects &= ~np.isin(self._subsystem, list(blamed))
            # Just past a collapse no zone need fail alone. The weakest bus then shows which does.
            healthy = suspects & self._healthy(level, near)
            for block, facts in found.items():
                weakest = layout.kept[layout.offsets[block] + collapses[block].row]
                if healthy[weakest]:
                    buses = np.flatnonzero(level.zone == level.zone[weakest])
                    self._blame(level.name, buses, facts, kva)
                    blamed.add(block)
            suspects &= ~np.isin(self._subsystem, list(blamed))
        return blamed

    def _blame_alone(
        self, level: Level, around: LoadFlow, suspects: Mask, below_share: float
    ) -> set[int]:
        """Solve the suspect zones alone at these voltages, and return where some have failed."""
        inside = (suspects & self._healthy(level, around))[: len(self._prepared.grid["buses"])]
        if not inside.any():
            return set()
        state = self.state()
        try:
            alone = zones.cut_out(state, inside, around.bus_voltages_pu)
        except zones.BoundaryError:
            return set()
        solution = solve_prepared(alone.prepared, self._solver.settings).solution
        buses, kva, blamed = alone.rows["buses"], powers_kva(state), set()
        of_bus = alone.prepared.topology["subsystem"][: len(buses)]
        own = inside[buses] & (of_bus >= 0)
        zone_of = np.full(len(solution.iterations), OUTSIDE)
        zone_of[of_bus[own]] = level.zone[buses[own]]
        order = np.argsort(level.zone, kind="stable")
        ordered = level.zone[order]
        for block, facts in collapse_facts(alone.prepared, solution).items():
            if zone_of[block] != OUTSIDE and 0 < facts["solvable_share"] < below_share:
                first, stop = np.searchsorted(ordered, [zone_of[block], zone_of[block] + 1])
                self._blame(level.name, order[first:stop], facts, kva)
                blamed.add(int(self._subsystem[order[first]]))
        return blamed

    def _healthy(self, level: Level, around: LoadFlow) -> Mask:
        """Return the buses of the zones whose boundaries are at a healthy voltage."""
        zone, parent = level.zone, self._prepared.parent
        entries = np.flatnonzero((zone != OUTSIDE) & (parent >= 0) & (zone[parent] != zone))
        now_pu, most_pu = (f.readings.voltage_pu[parent[entries]] for f in (around, self._no_load))
        return (zone != OUTSIDE) & ~np.isin(
            zone, zone[entries[now_pu < HEALTHY_BOUNDARY * most_pu]]
        )

    def _blame(self, level: str, buses: np.ndarray, facts: dict[str, Any], kva: Real) -> None:
        """Fail a zone, or lower its power further. A share of its buses' `kva` would solve."""
        solvable_kva, key = facts["solvable_share"] * kva[buses].sum(), (level, int(buses[0]))
        self._failed[key] = FailedZone(
            level,
            buses.astype(np.int32),
            float(solvable_kva / self._full_kva[buses].sum()),
            facts["weakest_bus_id"],
            facts["weakest_voltage_pu"],
            float(CARRIED_SHARE * solvable_kva),
            self._failed[key].since if key in self._failed else None,
        )

    @cached_property
    def _full_kva(self) -> Real:
        return powers_kva(self._prepared)
