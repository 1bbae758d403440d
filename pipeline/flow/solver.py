"""The one solver, for balanced and three-phase grids. It lives in memory.

    with Solver(prepared, settings) as solver:
        before = solver.solve().check(settings.limits)
        solver.solve(prepared.scaled(1.2, 0))            # other powers, on the same factors
        solver.solve(prepared.with_values(other_grid))   # a cable or a tap, on the same layout
        solver.solve(switched(prepared, other_grid).prepared)  # the feeders that a switch touches

`model.zones` cuts out zones, and `sensitivities` gives a load flow's linear response.
"""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

from ...data_schemas.errors import InputError
from ...data_schemas.grid import Grid
from ...kernels.arrays import Real
from ...kernels.linear_solvers import SolverOptions, SolverSetupError
from ...kernels.methods import METHODS
from ...kernels.system import Settings
from ..model.powers import Scale
from ..model.prepared import Prepared, prepare
from .balanced import BalancedAdmittances
from .collapses import explain_collapses
from .controls import has_controls, regulate
from .error_estimate import with_error_estimate
from .load_flow import Admittances, Equations, LoadFlow
from .settings import SolveSettings, require_method_fits


def kernel_settings(settings: SolveSettings) -> Settings:
    """Return the part of a user's settings that the kernels take."""
    return Settings(
        settings.tolerance,
        solver=SolverOptions(
            settings.backend, settings.petsc_options, settings.ranks, settings.ranks_from
        ),
        start=settings.start,
        voltage_estimate_pu=settings.voltage_estimate,
        acceleration=settings.acceleration,
    )


def solve_grid(grid: Grid, settings: SolveSettings | None = None) -> LoadFlow:
    """Return the load flow of some tables that are in memory."""
    settings = settings or SolveSettings()
    if settings.phases and not settings.assume_zero_sequence:
        from ..model.phases.zero_sequence import require_zero_sequence

        require_zero_sequence(grid)
    return solve_prepared(prepare(grid), settings)


def solve_prepared(prepared: Prepared, settings: SolveSettings) -> LoadFlow:
    """Return one load flow, and keep nothing for another."""
    return Solver(prepared, settings).solve()


class _HardToSolveError(Exception):
    """Ends the control loop, in which a failure that a rescue might mend must not move a tap."""

    def __init__(self, flow: LoadFlow) -> None:
        self.flow = flow


class Solver:
    """Load flows of `prepared`, and of any state that is derived from it.

    It assembles `prepared` once, for all states that differ from it only in their powers. In a
    `with` block it keeps the factors too. It is for one thread at a time.
    """

    def __init__(self, prepared: Prepared, settings: SolveSettings) -> None:
        self.prepared, self.settings = prepared, settings
        self._kept: dict[SolveSettings, Admittances] = {}
        self._keeps_factors = False

    def __enter__(self) -> Self:
        self._keeps_factors = True
        return self

    def __exit__(self, *_: object) -> None:
        self._keeps_factors = False
        self._free_factors()

    @property
    def admittances(self) -> Admittances:
        """The assembled network of `prepared`, for the vector kernels."""
        return self._own(self.settings)

    @property
    def steps_at_once(self) -> int:
        """How many steps one of the load flows of `solve_steps` covers at most."""
        return 1 if has_controls(self.prepared) else self.admittances.steps_at_once

    def solve(self, prepared: Prepared | None = None, *, rescues: bool = True) -> LoadFlow:
        """Return the load flow of a state, with its controls at rest.

        Without `rescues` it spares the long search near a collapse, and returns the first load flow
        in which a subsystem has failed. That one may yet have a solution.
        """
        return self._solve(prepared or self.prepared, None, rescues)

    def solve_steps(
        self, p_scale: Real, q_scale: Real, prepared: Prepared | None = None
    ) -> Iterator[LoadFlow]:
        """Solve a state with P and Q times each of (step, element), in runs of steps.

        Every step starts from that state, also with its taps.
        """
        prepared = prepared or self.prepared
        most = 1 if has_controls(prepared) else self.steps_at_once
        # Runs of one length share their factors.
        size = -(-len(p_scale) // -(-len(p_scale) // most))
        for first in range(0, len(p_scale), size):
            run = slice(first, first + size)
            if size == 1:
                yield self.solve(prepared.with_scale(Scale(p_scale[first], q_scale[first])))
            else:
                yield self._solve(prepared, Scale(p_scale[run], q_scale[run]))

    def _solve(self, prepared: Prepared, steps: Scale | None, rescues: bool = True) -> LoadFlow:
        method = self.settings.method
        inverters = len(prepared.inverters.element) if prepared.inverters else 0
        require_method_fits(method, prepared.voltage_controls, inverters)
        solve = partial(self._at_fixed_controls, self.settings, steps, rescues=rescues)
        try:
            if has_controls(prepared):
                exactly = partial(self._at_fixed_controls, self._exact, steps)
                flow = regulate(prepared, solve, None if method == "auto" else exactly)
            else:
                flow = solve(prepared)
            if METHODS[method].approximation:
                with ExitStack() as stack:
                    exact = self._equations(self._exact, steps, flow.prepared, stack)
                    flow = with_error_estimate(flow, exact, kernel_settings(self._exact))
        except _HardToSolveError as stop:
            return stop.flow
        except SolverSetupError as error:
            raise InputError(str(error)) from error
        finally:
            if not self._keeps_factors:
                self._free_factors()
        explain_collapses(flow.prepared, flow.solution)
        return flow

    def _at_fixed_controls(
        self, settings: SolveSettings, steps: Scale | None, prepared: Prepared, rescues: bool = True
    ) -> LoadFlow:
        with ExitStack() as stack:
            equations = self._equations(settings, steps, prepared, stack)
            solution = equations.solve(
                None if rescues else replace(kernel_settings(settings), rescues=False)
            )
        flow = equations.load_flow(solution)
        if solution.failures and not rescues:
            raise _HardToSolveError(flow)
        return flow

    def _equations(
        self, settings: SolveSettings, steps: Scale | None, prepared: Prepared, stack: ExitStack
    ) -> Equations:
        """A state with other admittances gets its own, whose factors last as long as `stack`."""
        model = _model(settings)
        if model.are_shared(self.prepared, prepared):
            return self._own(settings).equations(prepared, steps)
        admittances = model(prepared, settings, kernel_settings(settings))
        stack.callback(admittances.close)
        return admittances.equations(prepared, steps)

    def _own(self, settings: SolveSettings) -> Admittances:
        if settings not in self._kept:
            numerics = kernel_settings(settings)
            self._kept[settings] = _model(settings)(self.prepared, settings, numerics)
        return self._kept[settings]

    def _free_factors(self) -> None:
        for admittances in self._kept.values():
            admittances.close()

    @cached_property
    def _exact(self) -> SolveSettings:
        """The settings that find a solution wherever there is one."""
        given = self.settings
        return SolveSettings(
            solver=given.backend,
            enforce_q_limits=given.enforce_q_limits,
            phases=given.phases,
            assume_zero_sequence=given.assume_zero_sequence,
        )


def _model(settings: SolveSettings) -> type[Admittances]:
    if not settings.phases:
        return BalancedAdmittances
    # Late, so that a balanced run does not wait for all that three phases need.
    from .three_phase import PhaseAdmittances

    return PhaseAdmittances
