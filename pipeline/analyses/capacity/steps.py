"""The least capacity over the steps of some profiles, and how much of a request does not fit."""

from dataclasses import dataclass

import numpy as np

from ....data_schemas.stores.results_store import PartResult
from ....kernels.arrays import Real
from ...flow.containment import solve_contained
from ...flow.solver import Solver
from ...model.powers import Scale
from ...series.profile_store import Multipliers, stored_times_s
from ...series.profile_uses import find_uses
from ...series.times import HOUR_S
from ...studies.cases import Case
from ..time_series.settings import SeriesSettings
from .places import CODES, Capacities
from .schema import SCHEMA, SINGLE_PHASE
from .settings import CapacitySettings
from .survey import CUSTOMERS, Survey


@dataclass
class _Least:
    """Over the steps so far. One step without a load flow leaves a row without a capacity."""

    found: Capacities
    step: np.ndarray
    short_steps: Real
    short_kw: Real

    @staticmethod
    def of(count: int) -> "_Least":
        return _Least(Capacities.empty(count, "none"), np.full(count, -1), *np.zeros((2, count)))

    def see(self, step: int, found: Capacities, requested_kw: float) -> None:
        is_less = _ranks(found) < _ranks(self.found)
        self.found.put(is_less, found.take(is_less))
        self.step[is_less] = step
        short_kw = np.maximum(requested_kw - _ranks(found), 0)
        short_kw[found.limit > CODES["none"]] = np.nan
        self.short_steps += np.sign(short_kw)
        self.short_kw += short_kw


def _ranks(found: Capacities) -> Real:
    kw = np.where(found.limit == CODES["none"], np.inf, found.kw)
    return np.where(found.limit > CODES["none"], -np.inf, kw)


def run_steps(series: SeriesSettings, settings: CapacitySettings, case: Case) -> PartResult:
    """Return the least capacities, with the load flow of the step that draws the most."""
    prepared, step_h = case.prepared.loaded(), series.interval_s / HOUR_S
    uses = find_uses(prepared.grid, series.defaults)
    source, requested_kw = Multipliers(case.work.results, uses.names), settings.requested_kw
    least: dict[tuple[str, str], _Least] = {}
    survey, peak, peak_pu = None, None, -np.inf
    with Solver(prepared, case.settings) as solver:
        for step in range(series.steps):
            (multipliers,) = source.between(step, step + 1)
            state = prepared.with_scale(Scale(multipliers[uses.active], multipliers[uses.reactive]))
            flow = solve_contained(solver, state)
            survey = survey or Survey(flow, case.settings, settings)
            for key, found in survey.answers(flow).items():
                own = least.get(key) or least.setdefault(key, _Least.of(len(found.kw)))
                own.see(step, found, requested_kw or 0.0)
            if (drawn_pu := -state.network.injections.s_pu.real.sum()) > peak_pu:
                peak, peak_pu = flow, drawn_pu
    assert survey and peak
    result = survey.result(peak, {key: own.found for key, own in least.items()})
    time_s = np.append(stored_times_s(case.work.results), np.nan)
    for (name, direction), own in least.items():
        if name in (CUSTOMERS, SINGLE_PHASE):
            prefix = SINGLE_PHASE * (name == SINGLE_PHASE) + direction
            columns = {f"{prefix}_capacity_time": time_s[own.step]}
            if requested_kw is not None:
                columns[f"{prefix}_short_hours"] = own.short_steps * step_h
                columns[f"{prefix}_short_kwh"] = own.short_kw * step_h
            result.arrays |= SCHEMA.variables(columns, is_absolute=series.is_absolute)
    return result
