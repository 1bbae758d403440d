"""The load-flow methods, by the names that `--method` takes."""

from collections.abc import Callable
from dataclasses import dataclass

from ..network import Network
from . import linear, successive
from .batches import Solve


@dataclass(frozen=True)
class Method:
    """`approximation` gives the simpler network that a method solves, unless it is exact."""

    solve: Solve
    approximation: Callable[[Network], Network] | None = None
    has_angles: bool = True


METHODS: dict[str, Method] = {
    "auto": Method(successive.solve),
    "successive": Method(successive.solve),
    "linear": Method(linear.solve_complex, linear.with_impedance_loads),
    "linear-real": Method(linear.solve_real, linear.resistive, has_angles=False),
}
