"""What a user can set for an optimisation. Importing this is cheap, as the command line needs."""

from dataclasses import dataclass, replace
from importlib.util import find_spec

from ....data_schemas.errors import InputError
from ...flow.settings import require_choice, require_number

NONLINEAR = ("power-polar", "power-cartesian", "current-polar", "current-cartesian")
FORMULATIONS = (*NONLINEAR, "linear")
OBJECTIVES = ("cost", "curtailment")
STARTS = ("midpoint", "given", "load-flow")
UNDERVOLTAGE_PU = 0.9


@dataclass(frozen=True, kw_only=True)
class OptimizeSettings:
    """What to minimise, and how. What is None follows from the grid: see `settled`."""

    minimize: str | None = None
    formulation: str | None = None
    start: str | None = None
    share_evenly: bool = False
    flexible_load: float = 0.0
    undervoltage_pu: float = UNDERVOLTAGE_PU
    max_iterations: int | None = None
    max_seconds: float | None = None

    def __post_init__(self) -> None:
        for name, value, choices in (
            ("What to minimize", self.minimize, OBJECTIVES),
            ("The formulation", self.formulation, FORMULATIONS),
            ("The start", self.start, STARTS),
        ):
            if value is not None:
                require_choice(name, value, choices)
        if not isinstance(self.share_evenly, bool):
            raise InputError(f"share_evenly is {self.share_evenly!r}. Give true or false.")
        require_number("The flexible share of load", self.flexible_load, 0, 1)
        require_number("The undervoltage limit", self.undervoltage_pu, 0)
        if self.max_iterations is not None:
            require_number("The most iterations", self.max_iterations, 1, 1e6)
        if self.max_seconds is not None:
            require_number("The most seconds", self.max_seconds, 1e-3)

    @property
    def is_cost(self) -> bool:
        return self.minimize == "cost"

    @property
    def is_linear(self) -> bool:
        return self.formulation == "linear"

    def settled(self, has_costs: bool) -> "OptimizeSettings":
        """Fill in the defaults for a grid, and refuse what would have no effect on it."""
        minimize = self.minimize or ("cost" if has_costs else "curtailment")
        is_cost = minimize == "cost"
        formulation = self.formulation or ("power-polar" if is_cost else "linear")
        is_linear = formulation == "linear"
        if is_cost and not has_costs:
            raise InputError("This grid has no costs to minimize. Give a source a cost_polynomial.")
        if is_cost and (self.share_evenly or self.flexible_load):
            raise InputError(
                "This grid has costs, and least cost curtails nothing. Add --minimize curtailment."
            )
        if is_linear and (self.start or self.max_seconds):
            raise InputError(
                "The linear formulation has no start or time limit to choose. Leave that out, or "
                "add --formulation power-polar."
            )
        if not is_linear and find_spec("casadi") is None:
            raise InputError(
                f"The formulation {formulation} needs Ipopt, which comes with CasADi. Run "
                "pip install 'feederflow[optimize]', or choose --formulation linear."
            )
        return replace(
            self,
            minimize=minimize,
            formulation=formulation,
            start=None if is_linear else self.start or ("midpoint" if is_cost else "load-flow"),
            max_iterations=int(self.max_iterations or (150 if is_linear else 450)),
        )
