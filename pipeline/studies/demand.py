"""A case's loads as means, which add up, and spreads, which do not (see kernels.coincidence)."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ...data_schemas.stores.results_store import PartResult
from ...kernels import coincidence
from ...kernels.arrays import Complex, Index
from ...kernels.injections import POWER, Injections
from ...kernels.network import BASE_KVA
from ..flow.assessment import by_substation
from ..model.injections import injections
from ..model.prepared import Prepared
from .cases import Case
from .coincidence import Rule, constants


@dataclass(frozen=True)
class Extra:
    """Power that loads draw on top of their own, as (load,). A generator's mean is negative."""

    mean_kva: Complex
    spread_kva: Complex


class Demand:
    """The injections of a case under some rules of coincidence, or none."""

    def __init__(self, case: Case, rules: Sequence[Rule]) -> None:
        self._prepared, loads = case.prepared, case.prepared.grid["loads"]
        self._bus, self._connected = loads["bus_id"], case.prepared.is_customer
        self._terms, self._spread_kva = case.prepared.network.injections, np.zeros(len(loads))
        self._without_rule = None
        if rules:
            self._follow(case, rules)

    def prepared(self, load_factor: float = 1.0, extras: Sequence[Extra] = ()) -> Prepared:
        """Return the case with its loads multiplied, and with more load and generation."""
        count, terms = len(self._bus), self._terms
        parts = [terms.scaled(np.where(terms.element < count, load_factor, 1.0))]
        if extras:
            mean_kva = np.sum([extra.mean_kva for extra in extras], axis=0)
            rows = np.flatnonzero(self._connected & (mean_kva != 0))
            parts.append(_drawn(self._bus[rows], mean_kva[rows] / BASE_KVA, rows))
        spread_kva = np.array([self._spread_kva * load_factor, *(e.spread_kva for e in extras)])
        which, rows = np.nonzero(self._connected & (spread_kva.real > 0))
        if len(rows):
            spread_pu = spread_kva[which, rows].astype(np.complex128) / BASE_KVA
            bus, load_pu = coincidence.spread_loads_pu(self._parent, self._bus[rows], spread_pu)
            parts.append(_drawn(bus, load_pu, np.full(len(bus), -1)))
        columns = ([getattr(part, field.name) for part in parts] for field in fields(Injections))
        return _with(self._prepared, Injections(*map(np.concatenate, columns)))

    def note(self, result: PartResult) -> PartResult:
        """Add to a result how many customers counted in full, for want of a rule or of energy."""
        if self._without_rule is not None:
            count = by_substation(self._prepared)["customer"].count(self._without_rule)
            result.substations["customers_without_coincidence"] = count
        return result

    def _follow(self, case: Case, rules: Sequence[Rule]) -> None:
        grid = self._prepared.grid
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
        unscaled = _with(self._prepared, injections(grid.changed("loads", **means))[0])
        self._terms = unscaled.scaled(case.load_scale, case.generation_scale).network.injections
        self._spread_kva = np.where(follows, spread_kw, 0) * (1 + 1j * q_per_p) * case.load_scale
        self._without_rule = self._connected & ~follows

    @cached_property
    def _parent(self) -> Index:
        branches, supply = self._prepared.network.branches, self._prepared.topology["supply_branch"]
        return coincidence.parents(supply, branches.from_bus, branches.to_bus)


def _drawn(bus: Index, s_pu: Complex, element: np.ndarray) -> Injections:
    return Injections(bus, -s_pu, np.full(len(bus), POWER), element.astype(np.int32))


def _with(prepared: Prepared, terms: Injections) -> Prepared:
    return replace(prepared, network=prepared.network.with_injections(terms))
