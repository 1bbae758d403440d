"""A case's loads as means, which add up, and spreads, which do not (see kernels.coincidence)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...data_schemas.stores.results_store import PartResult
from ...kernels import coincidence
from ...kernels.arrays import Complex, Index, Real
from ..flow.containment import solve_contained
from ..flow.failed_zones import FailedZone
from ..flow.load_flow import LoadFlow
from ..flow.solver import Solver
from ..flow.totals import by_substation
from ..model.powers import AddedLoads, Scale
from ..model.prepared import Prepared
from .cases import Case
from .coincidence import Rule, constants


@dataclass(frozen=True)
class Extra:
    """Power that loads draw on top of their own, as (load,). A generator's mean is negative."""

    mean_kva: Complex
    spread_kva: Complex


class Demand:
    """The loads of a case under some rules of coincidence, or none. Use it in `with`.

    Its `solver` keeps one factorisation for all that `prepared` returns.
    """

    def __init__(self, case: Case, rules: Sequence[Rule]) -> None:
        self._means, loads = case.prepared, case.prepared.grid["loads"]
        self._bus, self._connected = loads["bus_id"], case.prepared.is_customer
        self._spread_kva, self._without_rule = np.zeros(len(loads)), None
        if rules:
            self._follow(case, rules)
        self.solver = Solver(self._means, case.settings)

    def __enter__(self) -> Self:
        self.solver.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self.solver.__exit__()

    def load_flow(
        self,
        load_factor: float = 1.0,
        extras: Sequence[Extra] = (),
        bus_scale: Real | None = None,
        earlier: tuple[FailedZone, ...] = (),
    ) -> LoadFlow:
        """Solve what `prepared` returns, with each collapse confined to the zone that causes it."""

        def scaled(factor: Real) -> Prepared:
            both = factor if bus_scale is None else factor * bus_scale
            return self.prepared(load_factor, extras, both)

        prepared = self.prepared(load_factor, extras, bus_scale)
        return solve_contained(self.solver, prepared, earlier, scaled)

    def prepared(
        self, load_factor: float = 1.0, extras: Sequence[Extra] = (), bus_scale: Real | None = None
    ) -> Prepared:
        """Return the case with its loads multiplied, and with more load and generation.

        `bus_scale` multiplies all of that by bus. The result's own `with_bus_scale` would not do:
        it leaves the negative loads elsewhere that offset a bus's spread.
        """
        means = self._means if bus_scale is None else self._means.with_bus_scale(bus_scale)
        of_load = 1.0 if bus_scale is None else bus_scale[self._bus]
        factor, added = means.by_element(load_factor, 1.0), []
        if extras:
            mean_kva = np.sum([extra.mean_kva for extra in extras], axis=0) * of_load
            rows = np.flatnonzero(self._connected & (mean_kva != 0))
            added.append(AddedLoads.of(self._bus[rows], mean_kva[rows], rows))
        spread_kva = np.array([self._spread_kva * load_factor, *(e.spread_kva for e in extras)])
        spread_kva = spread_kva * of_load
        which, rows = np.nonzero(self._connected & (spread_kva.real > 0))
        if len(rows):
            own_kva = spread_kva[which, rows].astype(np.complex128)
            added.append(self._joint_spreads(rows.astype(np.int32), own_kva))
        return means.with_scale(Scale(factor, factor)).with_added(AddedLoads.joined(added))

    def note(self, result: PartResult) -> PartResult:
        """Add to a result how many customers counted in full, for want of a rule or of energy."""
        if self._without_rule is not None:
            count = by_substation(self._means)["customer"].count(self._without_rule)
            result.substations["customers_without_coincidence"] = count
        return result

    def _joint_spreads(self, loads: Index, spread_kva: Complex) -> AddedLoads:
        """Return the loads that put on each branch the joint spread of the customers behind it."""
        if not self.solver.settings.phases:
            parent = self._means.parent
            return AddedLoads.of(*coincidence.spread_loads_pu(parent, self._bus[loads], spread_kva))
        # Late, as the solver imports them, so that a balanced run does not wait for them.
        from ..flow.three_phase import phase_admittances
        from ..model.phases.spreads import spreads_by_phase

        model = phase_admittances(self.solver.admittances).model
        return spreads_by_phase(self._means, model, loads, spread_kva)

    def _follow(self, case: Case, rules: Sequence[Rule]) -> None:
        grid = self._means.grid
        p_kw, q_kvar = grid["loads"]["p_kw"], grid["loads"]["q_kvar"]
        number = case.assets.first_selecting([rule.selection for rule in rules])
        k1, k2, factor = constants(rules, number)
        mean_kw, spread_kw = np.where(
            np.isnan(factor),
            coincidence.velander_kw(grid["loads"]["yearly_kwh"], k1, k2),
            coincidence.rusck_kw(p_kw, factor),
        )
        follows = ~np.isnan(mean_kw) & (p_kw >= 0)
        q_per_p = np.divide(q_kvar, p_kw, out=np.zeros(len(p_kw)), where=p_kw > 0)
        # Reactive power without active power has no ratio to keep, so it stays as it is.
        means = {
            "p_kw": np.where(follows, mean_kw, p_kw),
            "q_kvar": np.where(follows & (p_kw > 0), mean_kw * q_per_p, q_kvar),
        }
        self._means = self._means.with_values(grid.changed("loads", **means))
        self._spread_kva = np.where(follows, spread_kw, 0) * (1 + 1j * q_per_p) * case.load_scale
        self._without_rule = self._connected & ~follows
