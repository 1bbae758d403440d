"""What a user can set for a load flow. Importing this is cheap, as the command line needs."""

import math
from dataclasses import asdict, dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Any, cast

from ...data_schemas.errors import InputError

if TYPE_CHECKING:
    from ...data_schemas.stores.grid_store import GridStore

_NEWTONS = tuple(
    f"newton-{mismatch}-{form}"
    for mismatch in ("power", "current")
    for form in ("polar", "cartesian", "complex")
)
_LINEARS = ("linear", "linear-real", "iterative-linear")
_WITH_START = ("gauss-seidel", "levenberg-marquardt", *_NEWTONS)
_HOLDING_VOLTAGES = ("auto", "levenberg-marquardt", *(n for n in _NEWTONS if "complex" not in n))
METHOD_NAMES = ("auto", *_LINEARS, "successive", "sweep", *_WITH_START)
PHASE_METHOD_NAMES = ("auto", "linear", "successive", "sweep", *_NEWTONS)
START_NAMES = ("no-load", "flat", "linear")
SUBSTATION_KINDS = ("ideal", "regulated", "joined")
RANKS_FROM_ROWS = 300_000
SOLVER_NAMES = ("petsc", "superlu")


def require_number(name: str, value: Any, least: float, most: float = math.inf) -> None:
    number = isinstance(value, Real) and not isinstance(value, bool)
    if not (number and math.isfinite(value) and least <= cast(float, value) <= most):
        span = f"of {least:g} or more" if most == math.inf else f"from {least:g} to {most:g}"
        raise InputError(f"{name} is {value!r}. Give a number {span}.")


def plain_numbers(settings: Any) -> None:
    """Turn a frozen dataclass's NumPy scalars into Python's, which a store's JSON can hold."""
    for name, value in vars(settings).items():
        if type(value).__module__ == "numpy" and getattr(value, "ndim", None) == 0:
            object.__setattr__(settings, name, value.item())


def require_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} is {value!r}. Choose from {', '.join(choices)}.")


def require_method_fits(method: str, voltage_controls: int, inverters: int = 0) -> None:
    if inverters and method in (*_LINEARS, "successive", "sweep", "gauss-seidel"):
        raise InputError(
            f"The method {method} cannot take inverters with a rating, a curve or a current "
            f"limit, and this grid has {inverters:,}. Choose auto or newton-current-polar."
        )
    if voltage_controls and method not in _HOLDING_VOLTAGES:
        raise InputError(
            f"The method {method} cannot take generators that hold a voltage, and this grid has "
            f"{voltage_controls:,}. Choose auto or newton-current-polar."
        )


def require_method_fits_grid(method: str, grid: "GridStore") -> None:
    """Refuse a grid that the method cannot take."""
    names = ("voltage_controls", "inverters")
    counts = (sum(part.features.get(name, 0) for part in grid.parts) for name in names)
    require_method_fits(method, *counts)


@dataclass(frozen=True, kw_only=True)
class Limits:
    """When a result counts as a problem. Drops are in percent of the nominal voltage."""

    #: From the substation's busbar to the customer.
    drop_percent: float = 9.0
    #: From the low-voltage side of the customer's transformer.
    lv_drop_percent: float = 4.5
    #: The highest voltage at a customer.
    overvoltage_pu: float = 1.1
    loading_percent: float = 100.0

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            require_number(f"The limit {name}", value, 0)
        plain_numbers(self)


@dataclass(frozen=True, kw_only=True)
class SolveSettings:
    """How each load flow is solved and judged. `solver` is None for PETSc if it is installed."""

    method: str = "auto"
    tolerance: float = 1e-8
    solver: str | None = None
    petsc_options: str = ""
    ranks: int = 1
    ranks_from: int = RANKS_FROM_ROWS
    limits: Limits = field(default_factory=Limits)
    start: str | None = None
    voltage_estimate: float = 1.0
    acceleration: float = 1.0
    enforce_q_limits: bool = False
    phases: bool = False
    assume_zero_sequence: bool = False

    def __post_init__(self) -> None:
        plain_numbers(self)
        require_choice("The method", self.method, METHOD_NAMES)
        require_number("The tolerance", self.tolerance, 1e-13, 1e-2)
        self._check_method_options()
        self._check_phases()
        if self.solver is not None:
            require_choice("The solver", self.solver, SOLVER_NAMES)
        if self.petsc_options and self.solver == "superlu":
            raise InputError("PETSc options have no effect on SuperLU. Leave out one of the two.")
        require_number("The number of ranks", self.ranks, 1)
        require_number("The size from which ranks are used", self.ranks_from, 0)
        if self.ranks > 1 and self.solver == "superlu":
            raise InputError("Only PETSc solves over several ranks. Leave out one of the two.")
        if self.backend == "petsc":
            _try_petsc(self.petsc_options)

    def _check_phases(self) -> None:
        for name in ("phases", "assume_zero_sequence"):
            if not isinstance(value := getattr(self, name), bool):
                raise InputError(f"{name} is {value!r}. Give true or false.")
        if self.assume_zero_sequence and not self.phases:
            raise InputError("Only a solve with --phases has a zero sequence to assume. Add that.")
        if self.phases:
            require_choice("With phases, the method", self.method, PHASE_METHOD_NAMES)
            if self.start not in (None, "no-load") or self.voltage_estimate != 1:
                raise InputError("With phases there is no start or voltage estimate to choose.")

    def _check_method_options(self) -> None:
        if self.start is not None:
            require_choice("The start", self.start, START_NAMES)
        require_number("The voltage estimate", self.voltage_estimate, 0.5, 1.5)
        require_number("The acceleration", self.acceleration, 0.1, 1.99)
        if not isinstance(self.enforce_q_limits, bool):
            raise InputError(f"enforce_q_limits is {self.enforce_q_limits!r}. Give true or false.")
        estimates = self.method in _LINEARS or self.start == "linear"
        for name, is_idle, remedy in (
            ("start", self.start and self.method not in _WITH_START, "a newton method"),
            ("voltage estimate", self.voltage_estimate != 1 and not estimates, "a linear method"),
            (
                "acceleration",
                self.acceleration != 1 and self.method != "gauss-seidel",
                "gauss-seidel",
            ),
        ):
            if is_idle:
                raise InputError(
                    f"The {name} has no effect on the method {self.method}. Leave it out, or "
                    f"choose {remedy}."
                )

    @property
    def allows_series_kernel(self) -> bool:
        """Whoever names a solver or another method gets it, step by step."""
        return self.method in ("auto", "successive") and not self.backend and self.ranks == 1

    @property
    def backend(self) -> str | None:
        return "petsc" if self.petsc_options or self.ranks > 1 else self.solver


def _try_petsc(options: str) -> None:
    from ...kernels.linear_solvers import SolverSetupError
    from ...kernels.linear_solvers.trial import try_options

    try:
        try_options(options)
    except SolverSetupError as error:
        raise InputError(str(error)) from error
