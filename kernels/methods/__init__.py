"""The load-flow methods, by the names that `--method` takes."""

from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple

from ..network import Network
from ..system import Settings, Solution, System
from . import auto, linear, successive
from .batches import Solve


class Method(NamedTuple):
    """`approximation` gives the simpler network that a method solves, unless it is exact.

    Its second argument is the estimated voltage.
    """

    solve: Solve
    approximation: Callable[[Network, float], Network] | None = None
    has_angles: bool = True


def _late(module: str, function: str = "solve", **options: str) -> Method:
    """Import a method at its first use, which keeps the start of a worker short."""

    def solve(system: System, settings: Settings) -> Solution:
        return getattr(import_module(f".{module}", __name__), function)(system, settings, **options)

    return Method(solve)


METHODS: dict[str, Method] = {
    "auto": Method(auto.solve),
    "linear": Method(linear.solve_complex, linear.with_impedance_loads),
    "linear-real": Method(linear.solve_real, linear.resistive, has_angles=False),
    "iterative-linear": _late("iterative_linear"),
    "successive": Method(successive.solve),
    "sweep": _late("sweep"),
    "gauss-seidel": _late("gauss_seidel"),
    "levenberg-marquardt": _late("levenberg_marquardt"),
    **{
        f"newton-{mismatch}-{form}": _late("guarded", "solve_newton", mismatch=mismatch, form=form)
        for mismatch in ("power", "current")
        for form in ("polar", "cartesian", "complex")
    },
}
