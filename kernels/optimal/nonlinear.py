"""The exact problem for Ipopt, with exact sparse derivatives by CasADi.

The four formulations are those of Sereeter's thesis, chapter 7: the balance of power or of
current, with voltages in polar or Cartesian form. All else is shared.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy.sparse import csc_matrix, csr_array

from ..arrays import Complex, Mask, Real
from .problem import FLOW_MARGIN, VOLTAGE_MARGIN_PU, Problem, narrowed

ca: Any = casadi
_SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")
_STUCK = ("Infeasible_Problem_Detected", "Restoration_Failed")
# Limits that are further off than this are left out until an optimum breaks them.
NEAR_PU, NEAR_SHARE = 0.01, 0.8


@dataclass(frozen=True)
class Options:
    """`balance` is "power" or "current", and `form` "polar" or "cartesian"."""

    balance: str
    form: str
    max_iterations: int
    max_cpu_s: float | None = None


@dataclass(frozen=True)
class Outcome:
    """Without `optimal`, `least_violation` says that it is the point nearest to the limits."""

    v_pu: Complex
    x: Real
    optimal: bool
    status: str
    iterations: int
    jacobian_nonzeros: int
    hessian_nonzeros: int
    least_violation: bool = False


class _Pair(NamedTuple):
    """A complex vector of expressions."""

    re: Any
    im: Any

    def times_conjugate(self, other: "_Pair") -> "_Pair":
        return _Pair(
            self.re * other.re + self.im * other.im, self.im * other.re - self.re * other.im
        )

    def plus(self, other: "_Pair", sign: int = 1) -> "_Pair":
        return _Pair(self.re + sign * other.re, self.im + sign * other.im)

    def scaled(self, factor: Any) -> "_Pair":
        return _Pair(self.re * factor, self.im * factor)

    def squared(self) -> Any:
        return self.re**2 + self.im**2

    def at(self, rows: np.ndarray) -> "_Pair":
        return _Pair(_at(self.re, rows), _at(self.im, rows))

    def mapped(self, matrix: csr_array) -> "_Pair":
        g, b = _sparse(matrix.real), _sparse(matrix.imag)
        return _Pair(g @ self.re - b @ self.im, b @ self.re + g @ self.im)


def _at(vector: Any, rows: np.ndarray) -> Any:
    return vector[rows.tolist(), 0]


def _sparse(matrix: Any) -> Any:
    matrix = csc_matrix(matrix, dtype=float, copy=True)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return ca.DM(matrix)


def solve(problem: Problem, options: Options, v_pu: Complex, x: Real, lazy: bool) -> Outcome:
    """Start at `v_pu` and `x`. If `lazy`, only the limits near that start are given at first."""
    watched = _broken(problem, v_pu, x, NEAR_PU, NEAR_SHARE)
    if not lazy:
        watched = tuple(np.ones_like(mask) for mask in watched)
    iterations, elastic, status = 0, False, ""
    while True:
        outcome = _Programme(problem, options, watched, elastic, v_pu, x).solve()
        iterations += outcome.iterations
        status = status if elastic else outcome.status
        if outcome.status in _STUCK and not elastic:
            elastic = True
            continue
        broken = _broken(problem, outcome.v_pu, outcome.x, 0, 1)
        missed = any((new & ~old).any() for new, old in zip(broken, watched, strict=True))
        if not (outcome.optimal and missed):
            return replace(
                outcome,
                optimal=outcome.optimal and not elastic,
                least_violation=outcome.optimal and elastic,
                status=status,
                iterations=iterations,
            )
        near = _broken(problem, outcome.v_pu, outcome.x, NEAR_PU, NEAR_SHARE)
        watched = tuple(new | old for new, old in zip(near, watched, strict=True))


def _broken(
    problem: Problem, v_pu: Complex, x: Real, near_pu: float, share: float
) -> tuple[Mask, ...]:
    voltages, flows = problem.voltages, problem.flows
    magnitude_pu = np.abs(voltages.of_nodes @ v_pu)
    room_pu = np.minimum(magnitude_pu - voltages.lower_pu, voltages.upper_pu - magnitude_pu)
    flow_pu = np.abs(problem.currents_pu(v_pu, x)) * magnitude_pu[flows.bus] ** flows.is_power
    return room_pu < near_pu, flow_pu > share * flows.limit_pu


class _Programme:
    """An `elastic` programme minimises by how much the limits are missed, instead of the cost."""

    def __init__(
        self,
        problem: Problem,
        options: Options,
        watched: tuple[Mask, ...],
        elastic: bool,
        v_pu: Complex,
        x: Real,
    ) -> None:
        self.problem, self.options, self.elastic = problem, options, elastic
        self.unknowns: list[tuple[Any, ...]] = []
        self.rows: list[tuple[Any, Real, Real]] = []
        self.objective = ca.MX(0)
        self._add_voltages(v_pu)
        self._add_variables(x)
        self._add_balance()
        self._add_limits(*watched)
        if not elastic:
            self._add_costs(x)

    def solve(self) -> Outcome:
        symbols, lower, upper, start = zip(*self.unknowns, strict=True)
        rows, row_lower, row_upper = zip(*self.rows, strict=True)
        unknowns = ca.vertcat(*symbols)
        ipopt = {
            "print_level": 0,
            "sb": "yes",
            "max_iter": self.options.max_iterations,
            "tol": 1e-7,
            "constr_viol_tol": 1e-7,
            "acceptable_constr_viol_tol": 1e-6,
            "bound_relax_factor": 1e-10,
            "mu_strategy": "adaptive",
        }
        if self.options.max_cpu_s:
            ipopt["max_cpu_time"] = self.options.max_cpu_s
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        programme = {"x": unknowns, "f": self.objective, "g": ca.densify(ca.vertcat(*rows))}
        solver = ca.nlpsol("opf", "ipopt", programme, quiet | {"ipopt": ipopt})
        found = solver(
            x0=np.concatenate(start),
            lbx=np.concatenate(lower),
            ubx=np.concatenate(upper),
            lbg=np.concatenate(row_lower),
            ubg=np.concatenate(row_upper),
        )
        stats = solver.stats()
        if stats["return_status"] == "NonIpopt_Exception_Thrown":
            # CasADi ends a solve in this way at Ctrl-C.
            raise KeyboardInterrupt
        values = ca.Function("values", [unknowns], [*self.v, self.x])(found["x"])
        re, im, x = (value.full().ravel() for value in values)
        return Outcome(
            re + 1j * im,
            x,
            stats["return_status"] in _SOLVED,
            stats["return_status"],
            stats.get("iter_count", 0),
            solver.get_function("nlp_jac_g").nnz_out(1),
            solver.get_function("nlp_hess_l").nnz_out(0),
        )

    def _unknown(self, lower: Any, upper: Any, start: Real) -> Any:
        symbol = ca.MX.sym(f"u{len(self.unknowns)}", len(start))
        self.unknowns.append((symbol, *np.broadcast_arrays(lower, upper, start)))
        return symbol

    def _require(self, value: Any, lower: Any, upper: Any, soft: bool = False) -> None:
        if not (count := value.shape[0]):
            return
        if soft and self.elastic:
            over, under = (self._unknown(0.0, np.inf, np.zeros(count)) for _ in range(2))
            self.objective += ca.sum1(over + under)
            value = value - over + under
        self.rows.append((value, np.broadcast_to(lower, count), np.broadcast_to(upper, count)))

    def _add_voltages(self, v_pu: Complex) -> None:
        problem, references = self.problem, self.problem.references
        lower, upper = problem.magnitude_range_pu
        if self.elastic:
            free = np.ones(problem.size, np.bool_)
            free[problem.held.node] = False
            lower, upper = np.where(free, 0.3, lower), np.where(free, np.inf, upper)
        if self.options.form == "polar":
            bound = np.full((2, problem.size), [[-np.inf], [np.inf]])
            bound[:, references.node] = references.angle_rad
            self.angle = self._unknown(bound[0], bound[1], _unwrapped_rad(problem, v_pu))
            magnitude = self._unknown(lower, upper, np.abs(v_pu))
            self.v = _Pair(magnitude * ca.cos(self.angle), magnitude * ca.sin(self.angle))
            self.squared = magnitude**2
            return
        self.angle = None
        self.v = _Pair(*(self._unknown(-np.inf, np.inf, part) for part in (v_pu.real, v_pu.imag)))
        self.squared = self.v.squared()
        limited = np.flatnonzero((lower > 0) | np.isfinite(upper))
        self._require(_at(self.squared, limited), lower[limited] ** 2, upper[limited] ** 2)
        along = _Pair(ca.DM(np.cos(references.angle_rad)), ca.DM(np.sin(references.angle_rad)))
        turned = self.v.at(references.node).times_conjugate(along)
        self._require(turned.im, 0.0, 0.0)
        self._require(turned.re, 0.0, np.inf)

    def _add_variables(self, x: Real) -> None:
        problem, unit_pu = self.problem, self.problem.unit_pu
        lower, upper = problem.lower / unit_pu, problem.upper / unit_pu
        soft = problem.dependent[: len(problem.dependent) * self.elastic]
        hard_lower, hard_upper = lower.copy(), upper.copy()
        hard_lower[soft], hard_upper[soft] = -np.inf, np.inf
        scaled = self._unknown(hard_lower, hard_upper, x / unit_pu)
        self._require(_at(scaled, soft), lower[soft], upper[soft], soft=True)
        self.x = scaled * unit_pu

    def _add_balance(self) -> None:
        problem, terms = self.problem, self.problem.terms
        s_term = _Pair(
            ca.DM(terms.s_pu.real) + _sparse(problem.per_variable.real) @ self.x,
            ca.DM(terms.s_pu.imag) + _sparse(problem.per_variable.imag) @ self.x,
        )
        if len(varying := np.flatnonzero(terms.exponent)):
            factor = _at(self.squared, terms.bus[varying]) ** ca.DM(terms.exponent[varying] / 2)
            s_term = s_term.scaled(1 + _sparse(_gather(varying, len(terms.bus))) @ (factor - 1))
        self.s_term = s_term
        s = s_term.mapped(_gather(terms.bus, problem.size))
        i = self.v.mapped(problem.y_pu)
        if self.options.balance == "power":
            mismatch = self.v.times_conjugate(i).plus(s, -1)
        else:
            mismatch = i.plus(self.v.times_conjugate(s).scaled(1 / self.squared), -1)
        for part in mismatch:
            self._require(part / problem.unit_pu, 0.0, 0.0)

    def _add_limits(self, buses: Mask, ends: Mask) -> None:
        problem, voltages, angles = self.problem, self.problem.voltages, self.problem.angles
        limited = (voltages.lower_pu > 0) | np.isfinite(voltages.upper_pu)
        rows = np.flatnonzero(buses & limited & (self.elastic | ~problem.is_node))
        lower, upper = narrowed(voltages.lower_pu[rows], voltages.upper_pu[rows], VOLTAGE_MARGIN_PU)
        squared = self.v.mapped(voltages.of_nodes[rows]).squared()
        self._require(squared, lower**2, upper**2, soft=True)

        flows = problem.flows.take(np.flatnonzero(ends))
        i = self.v.mapped(flows.of_nodes)
        if flows.of_terms.nnz:
            v_term = self.v.at(problem.terms.bus)
            i_term = v_term.times_conjugate(self.s_term).scaled(1 / v_term.squared())
            i = i.plus(i_term.mapped(flows.of_terms))
        share = i.squared() / ca.DM(flows.limit_pu**2)
        power, current = np.flatnonzero(flows.is_power), np.flatnonzero(~flows.is_power)
        at_end = self.v.mapped(voltages.of_nodes[flows.bus[power]]).squared()
        for value in (_at(share, power) * at_end, _at(share, current)):
            self._require(value, -np.inf, 1 - FLOW_MARGIN / 5, soft=True)

        if self.angle is None:
            across = self.v.at(angles.start).times_conjugate(self.v.at(angles.end))
            difference = ca.atan2(across.im, across.re)
        else:
            difference = _at(self.angle, angles.start) - _at(self.angle, angles.end)
        self._require(difference, angles.lower_rad, angles.upper_rad, soft=True)

    def _add_costs(self, x: Real) -> None:
        costs = self.problem.costs
        scale = costs.steepest(x) * self.problem.unit_pu
        for power, column in enumerate(costs.coefficients.T):
            if power and len(rows := np.flatnonzero(column)):
                self.objective += ca.dot(ca.DM(column[rows] / scale), _at(self.x, rows) ** power)
        if len(costs.variable):
            variables, own = np.unique(costs.variable, return_inverse=True)
            highest = self._unknown(
                -np.inf, np.inf, (costs.of(x) - costs.smooth(x))[variables] / scale
            )
            lines = ca.DM(costs.slope / scale) * _at(self.x, costs.variable)
            self._require(_at(highest, own) - lines, costs.offset / scale, np.inf)
            self.objective += ca.sum1(highest)


def _gather(row: np.ndarray, size: int) -> csr_array:
    """Return the matrix that adds each entry of a vector into its row."""
    return csr_array((np.ones(len(row)), (row, np.arange(len(row)))), shape=(size, len(row)))


def _unwrapped_rad(problem: Problem, v_pu: Complex) -> Real:
    """Return angles within half a turn of the first reference's."""
    centre_rad = problem.references.angle_rad[0]
    return centre_rad + np.angle(v_pu * np.exp(-1j * centre_rad))
