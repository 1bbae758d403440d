"""Steps solved one at a time, as ordinary load flows. This takes any method and any control."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...kernels import measures
from ...kernels.arrays import Complex, Index, Real
from ...kernels.flows import Flows
from ..flow.balanced import loadings_percent
from ..flow.load_flow import LoadFlow
from ..flow.settings import Limits
from ..flow.totals import by_substation
from ..model.prepared import Prepared
from .driver import LOW_PU, Step
from .profile_uses import Uses
from .tally import Tally

Solve = Callable[[Prepared], LoadFlow]


def at_step(prepared: Prepared, uses: Uses, multipliers: Real) -> Prepared:
    """Return the grid with its powers times one step's multipliers."""
    terms = prepared.network.injections
    s_pu = terms.s_pu.real * multipliers[uses.active[terms.element]]
    s_pu = s_pu + 1j * terms.s_pu.imag * multipliers[uses.reactive[terms.element]]
    return replace(prepared, network=prepared.network.with_injections(replace(terms, s_pu=s_pu)))


def step_values(prepared: Prepared, v_pu: Complex, flows: Flows) -> Step:
    voltage_pu, angle_deg = measures.polar(v_pu)
    loading_percent = loadings_percent(prepared.model, flows, voltage_pu)
    return Step(voltage_pu, angle_deg, flows.current_a, loading_percent, flows.loss_kw)


class OneByOne:
    """Every step starts from the grid as given, also with its taps."""

    def __init__(
        self, prepared: Prepared, uses: Uses, limits: Limits, solve: Solve, keep: bool
    ) -> None:
        self._prepared, self._uses, self._limits, self._solve = prepared, uses, limits, solve
        self._by, self._tally = by_substation(prepared), Tally()
        self._kept: list[Step] | None = [] if keep else None

    def advance(self, first: int, multipliers: Real) -> Real:
        if self._kept:
            self._kept.clear()
        return np.stack([self._step(first + k, row) for k, row in enumerate(multipliers)], axis=1)

    def steps(self) -> Iterator[Step]:
        yield from self._kept or ()

    def low_steps(self) -> Index:
        return self._tally.peaks["low_voltage"].count.copy()

    def finish(self) -> Tally:
        return self._tally

    def _step(self, step: int, multipliers: Real) -> Real:
        tally, limits, by = self._tally, self._limits, self._by
        flow = self._solve(at_step(self._prepared, self._uses, multipliers))
        read, solution = flow.readings, flow.solution
        values = Step(*flow.conductor_polar(), read.current_a, read.loading_percent, read.loss_kw)
        if self._kept is not None:
            self._kept.append(values)
        drop_percent, lv_drop_percent = read.drop_percent, read.lv_drop_percent
        tally.see("high_voltage", values.voltage_pu, step, limits.overvoltage_pu)
        tally.see("low_voltage", -values.voltage_pu, step, -LOW_PU)
        tally.see("current", values.current_a, step)
        tally.see("loading", values.loading_percent, step, limits.loading_percent)
        tally.see("drop", drop_percent, step, limits.drop_percent)
        tally.see("lv_drop", lv_drop_percent, step, limits.lv_drop_percent)
        tally.add("loss_kw", np.nan_to_num(values.loss_kw))
        tally.add("bus_steps", ~np.isnan(values.voltage_pu))
        tally.add("branch_steps", ~np.isnan(values.loss_kw))
        if flow.error_pu is not None:
            tally.see("error", flow.error_pu, step)
        for subsystem, reason in solution.failures.items():
            tally.fail(subsystem, step, reason)
        solved = np.ones(len(solution.iterations), np.bool_)
        solved[list(solution.failures)] = False
        tally.iterations = np.maximum(tally.iterations, solution.iterations * solved)
        others = [name for block, name in solution.methods.items() if solved[block]]
        tally.solved_by.update(others)
        tally.solved_by[flow.method] += int(solved.sum()) - len(others)
        tally.solvers |= solution.solvers

        bus = flow.prepared.grid["loads"]["bus_id"]
        at_customers_pu = np.where(flow.prepared.is_customer, values.voltage_pu[bus], np.nan)
        return np.stack(
            [
                flow.supply_kw()[0],
                by["customer"].min(at_customers_pu),
                by["customer"].max(at_customers_pu),
                by["branch"].max(values.loading_percent),
            ]
        )
