"""The optimum of one part in one scenario: find what is broken, optimise, and verify."""

from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ....kernels.arrays import Complex, Mask, Real
from ....kernels.methods.starts import flat_pu
from ...flow.load_flow import LoadFlow
from ...flow.solver import Solver, kernel_settings, solve_prepared
from ...model.prepared import Prepared, with_q_limits
from .bounds import Bounds, Measured
from .nodes import Nodes
from .problems import Piece, Problems
from .requirements import require_no_inverters
from .settings import OptimizeSettings
from .variables import ACTIVE, CUT, Variables

if TYPE_CHECKING:
    from ....kernels.optimal.linear import Corrections
    from ...studies.cases import Case

# A closed switch that carries less than this share of its limit is only checked at the end.
WATCHED_SHARE = 0.5
# How much of a control's range the first linear step may take, and the gain at which they stop.
REACH, TOLERANCE = {"cost": 0.2, "curtailment": 1.0}, {"cost": 1e-5, "curtailment": 1e-3}
LARGEST_GAP_PU = 1e-4
_CONTROLS = ("tap_regulators", "capacitor_controls")


class Search:
    """After `run`, `x` and `held_pu` are the set points, and `pieces` the problems that were posed.

    `failures` has a reason for each problem without an optimum, and `infeasible` those of them
    whose set points come as near to the limits as any. `counts` has the solver's effort.
    """

    def __init__(self, case: "Case", settings: OptimizeSettings) -> None:
        self.settings, self.solve_settings = settings, case.settings
        prepared = case.prepared
        require_no_inverters(prepared.grid)
        self.base = case.solve(prepared) if self._needs_base(prepared) else None
        prepared = prepared if self.base is None else _at_rest(self.base.prepared)
        network = with_q_limits(prepared, case.settings.enforce_q_limits)
        self.prepared = prepared = replace(prepared, network=network)
        self.nodes = Nodes(prepared)
        self.bounds = Bounds(prepared, case.settings.limits, settings.undervoltage_pu)
        self.variables = Variables(prepared, self.nodes, settings, case.generation_scale, self.base)
        self.x, self.held_pu = self.variables.given.copy(), self.variables.held_pu.copy()
        self.pieces: dict[int, Piece] = {}
        self.failures: dict[int, str] = {}
        self.infeasible: set[int] = set()
        self.counts: dict[int, Counter] = {}
        self.gap_pu: dict[int, float] = {}
        self._optima: dict[int, Complex] = {}
        self._before = (
            None if self.base is None or settings.is_cost else self.bounds.measure(self.base)
        )
        self.problems = Problems(
            prepared, self.nodes, self.variables, self.bounds, *self._coupling()
        )

    def run(self) -> LoadFlow:
        """Return the ordinary load flow at the set points."""
        self.pieces = {number: self.problems.piece(number) for number in self._needing_work()}
        for number, piece in list(self.pieces.items()):
            if piece.problem.has_crossed_limits():
                self.failures[number] = "infeasible: a lower limit lies above its upper limit"
                self.infeasible.add(number)
                del self.pieces[number]
        if not self.pieces and self.base is not None:
            flow = self.base
        else:
            with Solver(self.prepared, self.solve_settings) as self._solver:
                flow = self._correct() if self.settings.is_linear else self._solve_exactly()
        v_pu = self._node_voltages_pu(flow)
        for number, piece in self.pieces.items():
            own = self.problems.of["variable"][piece.variables] == number
            x = piece.problem.balanced(v_pu[piece.nodes], self.x[piece.variables])
            self.x[piece.variables[own]] = x[own]
            if number in self._optima:
                self.gap_pu[number] = gap_pu = np.abs(
                    v_pu[piece.nodes] - self._optima[number]
                ).max()
                if gap_pu > LARGEST_GAP_PU:
                    reason = f"the load flow is {gap_pu:.2g} p.u. away from Ipopt's optimum"
                    self.failures[number] = reason
        return flow

    def measure(self, flow: LoadFlow) -> list[Measured]:
        """Return all that is limited, as the load flow has it."""
        part, measured = self.variables, self.bounds.measure(flow)
        unit_kw = np.full(self.problems.count + 1, np.nan)
        unit_kw[list(self.pieces)] = [1e3 * piece.problem.unit_pu for piece in self.pieces.values()]
        unit_kw = unit_kw[self.problems.of["variable"]]
        for quantity, is_active in (("p_kw", True), ("q_kvar", False)):
            chosen = (part.role != CUT) & ((part.role == ACTIVE) == is_active) & (unit_kw > 0)
            rows = np.flatnonzero(chosen)
            values = 1e3 * self.x[rows], 1e3 * part.lower[rows], 1e3 * part.upper[rows]
            margins = 1e-4 * unit_kw[rows], 5e-4 * unit_kw[rows]
            measured.append(Measured("variable", quantity, rows, *values, *margins))
        return measured

    def _needs_base(self, prepared: Prepared) -> bool:
        """A case's own dispatch often has no load flow, which takes long to find out."""
        grid, settings = prepared.grid, self.settings
        holders = prepared.network.controls.element - len(grid["loads"])
        return bool(
            not settings.is_cost
            or settings.start == "load-flow"
            or any(len(grid[name]) for name in _CONTROLS)
            or not grid["generators"]["dispatchable"][holders].all()
        )

    def _coupling(self) -> tuple[Mask, Mask]:
        """Return the nodes that couple subsystems, and the ideal links that may reach a limit."""
        part, nodes, model = self.variables, self.nodes, self.prepared.model
        links = model.is_link & model.in_service & np.isfinite(self.bounds.rating_pu[:, 0])
        if self._before is None:
            return np.ones(nodes.size, np.bool_), links
        loadings = self._before[1]
        watched = links & ~(loadings.value < WATCHED_SHARE * loadings.upper)
        coupled = np.zeros(nodes.size + 1, np.bool_)
        coupled[nodes.of_bus[model.branches.from_bus[links & (loadings.excess > 0)]]] = True
        is_limited = np.isfinite(part.lower) | np.isfinite(part.upper)
        coupled[nodes.of_bus[part.bus[is_limited & (part.element >= part.first_source)]]] = True
        self._limited = np.unique(part.bus[is_limited & (part.element >= part.first_source)])
        return coupled[:-1], watched

    def _needing_work(self) -> list[int]:
        problems = self.problems
        if self._before is None or self.base is None:
            return list(range(problems.count))
        numbers = [problems.of[m.dimension][m.rows[m.excess > 0]] for m in self._before]
        numbers.append(problems.of["subsystem"][list(self.base.solution.failures)])
        numbers.append(problems.of["bus"][self._limited])
        broken = np.unique(np.concatenate(numbers))
        return broken[(broken >= 0) & ~problems.is_boundary[broken]].tolist()

    def _load_flow(self) -> LoadFlow:
        prepared = self.variables.with_set_points(self.x, self.held_pu)
        if self.settings.is_cost:
            # The sources' voltages are part of the assembly.
            return solve_prepared(prepared, self.solve_settings)
        return self._solver.solve(prepared)

    def _node_voltages_pu(self, flow: LoadFlow) -> Complex:
        return self.nodes.voltages_pu(flow.v_pu, flow.prepared.network.sources)

    def _correct(self) -> LoadFlow:
        """All problems go in step, so that one load flow of the part serves them all."""
        going = {
            n: self._corrections(piece, self.x[piece.variables]) for n, piece in self.pieces.items()
        }
        flow, first = self.base if not self.settings.is_cost else None, True
        while True:
            for number, corrections in going.items():
                piece = self.pieces[number]
                self.x[piece.variables] = corrections.x
                self.held_pu[piece.held] = corrections.held_pu
            flow = flow or self._load_flow()
            v_pu = self._node_voltages_pu(flow)
            for number, corrections in list(going.items()):
                piece = self.pieces[number]
                if first and np.isnan(v_pu[piece.nodes]).any():
                    going[number] = self._corrections(piece, self._safer_start(piece))
                elif verdict := corrections.advance(v_pu[piece.nodes]):
                    self.counts[number] = Counter(iterations=going.pop(number).rounds)
                    if verdict == "infeasible":
                        self.infeasible.add(number)
                    elif verdict == "unsolved":
                        self.failures[number] = (
                            f"no optimum after {corrections.rounds} linear steps"
                        )
            if not going:
                return flow
            flow, first = None, False

    def _corrections(self, piece: Piece, x: Real) -> "Corrections":
        from ....kernels.optimal.linear import Corrections

        minimize, rounds = str(self.settings.minimize), self.settings.max_iterations or 1
        held_pu = self.held_pu[piece.held]
        return Corrections(piece.problem, x, held_pu, REACH[minimize], TOLERANCE[minimize], rounds)

    def _safer_start(self, piece: Piece) -> Real:
        """Where the given powers have no load flow: cut all, or share the load by capacity."""
        problem, role = piece.problem, self.variables.role[piece.variables]
        x = np.where(role == CUT, problem.upper, self.x[piece.variables])
        span = problem.upper - problem.lower
        if (sharing := (role == ACTIVE) & np.isfinite(span) & (span > 0)).any():
            short_pu = -problem.terms.s_pu.real.sum() - x[(role == ACTIVE) & ~sharing].sum()
            share = (short_pu - problem.lower[sharing].sum()) / span[sharing].sum()
            x[sharing] = problem.lower[sharing] + np.clip(share, 0, 1) * span[sharing]
        return x

    def _solve_exactly(self) -> LoadFlow:
        from ....kernels.optimal import nonlinear

        settings, start_pu = self.settings, self._start_pu()
        balance, form = str(settings.formulation).split("-")
        options = nonlinear.Options(
            balance, form, settings.max_iterations or 1, settings.max_seconds
        )
        for number, piece in self.pieces.items():
            problem = piece.problem
            v_pu, x = self._start(piece, start_pu[piece.nodes])
            if np.isnan(v_pu).any():
                self.failures[number] = "no load flow to start from"
                continue
            outcome = nonlinear.solve(problem, options, v_pu, x, lazy=not settings.is_cost)
            self.counts[number] = Counter(
                iterations=outcome.iterations,
                jacobian_nonzeros=outcome.jacobian_nonzeros,
                hessian_nonzeros=outcome.hessian_nonzeros,
            )
            if outcome.optimal and not problem.holds_past_a_limit():
                self._optima[number] = outcome.v_pu
            elif outcome.optimal or outcome.least_violation:
                self.infeasible.add(number)
            else:
                status = outcome.status.replace("_", " ").lower()
                self.failures[number] = f"Ipopt found no optimum: {status}"
                continue
            # An interior point never quite reaches a bound.
            is_cut = self.variables.role[piece.variables] == CUT
            x = np.clip(outcome.x, problem.lower, problem.upper)
            self.x[piece.variables] = np.where(is_cut & (x < 1e-6 * problem.unit_pu), 0, x)
            held = problem.held
            magnitude_pu = np.abs(outcome.v_pu[held.node])
            self.held_pu[piece.held] = np.clip(magnitude_pu, held.lower_pu, held.upper_pu)
        return self._load_flow()

    def _start_pu(self) -> Complex:
        """Return the nodes' voltages. Without any of its own, a bus starts flat."""
        if self.settings.start == "load-flow" and self.base is not None:
            v_pu = self._node_voltages_pu(self.base)
            lost = [piece for piece in self.pieces.values() if np.isnan(v_pu[piece.nodes]).any()]
            if self.settings.is_cost or not lost:
                return v_pu
            for piece in lost:
                self.x[piece.variables] = self._safer_start(piece)
            return self._node_voltages_pu(self._load_flow())
        network, layout = self.prepared.network, self.prepared.layout
        v_pu = np.ones(network.bus_count, np.complex128)
        if len(layout.kept):
            v_pu[layout.kept] = flat_pu(network, layout, kernel_settings(self.solve_settings))
        if self.settings.start == "given":
            buses = self.prepared.grid["buses"]
            given = buses["start_voltage_pu"] * np.exp(1j * np.radians(buses["start_angle_deg"]))
            np.copyto(v_pu[: len(buses)], given, where=~np.isnan(given))
        v_pu[network.sources.bus[network.sources.ideal]] = network.sources.v_pu[
            network.sources.ideal
        ]
        return self.nodes.voltages_pu(v_pu, network.sources)

    def _start(self, piece: Piece, v_pu: Complex) -> tuple[Complex, Real]:
        problem, x = piece.problem, self.x[piece.variables]
        if self.settings.start == "load-flow":
            return v_pu, problem.balanced(v_pu, x)
        magnitude_pu = np.abs(v_pu)
        magnitude_pu[problem.held.node] = self.held_pu[piece.held]
        if self.settings.start == "midpoint":
            x = _midpoint(problem.lower, problem.upper, x)
            magnitude_pu = _midpoint(*problem.magnitude_range_pu, magnitude_pu)
        return v_pu / np.abs(v_pu) * magnitude_pu, x


def _midpoint(lower: Real, upper: Real, otherwise: Real) -> Real:
    is_bounded = np.isfinite(upper - lower)
    return np.add(lower, upper, out=2 * otherwise, where=is_bounded) / 2


def _at_rest(prepared: Prepared) -> Prepared:
    """Keep the taps and the capacitors where their controls have put them."""
    for name in _CONTROLS:
        if count := len(prepared.grid[name]):
            grid = prepared.grid.changed(name, in_service=np.zeros(count, np.bool_))
            prepared = replace(prepared, grid=grid)
    return prepared
