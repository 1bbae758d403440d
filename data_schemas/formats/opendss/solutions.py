"""A script's `Solve` commands, as far as they leave taps and capacitors for what follows.

The solution with which a script ends is ours to compute. An earlier one is run by OpenDSS, just
before the next change to the circuit, and only if there are controls that it could move.
"""

from collections.abc import Callable

from ...errors import Finding
from ..rows import Place
from .engine import Engine
from .objects import Objects
from .syntax import BadWord

_MODES_WITHOUT_CONTROLS = ("direct", "faultstudy", "harmonic", "harmonict")


class Solutions:
    """`check` raises an error for a circuit that is not safe to solve."""

    def __init__(self, engine: Engine, findings: list[Finding], check: Callable[[], None]) -> None:
        self._engine, self._findings, self._check = engine, findings, check
        self._put_off: Place | None = None
        self._left_out: list[str] = []
        self._then_reset = False
        self.has_run = False

    def solve(self, place: Place, mode: str, left_out: list[str]) -> None:
        """Note a solution with controls. OpenDSS does not know of the objects `left_out`."""
        if mode == "snapshot":
            if self._then_reset:
                self.catch_up()
            self._put_off, self._left_out = place, left_out
        elif mode not in _MODES_WITHOUT_CONTROLS:
            self._warn(place, f"in the mode {mode} is not run, so it moves no tap or capacitor")

    def reset_controls(self) -> None:
        if self._put_off:
            self._then_reset = True
        else:
            self._engine.run("reset controls")

    def catch_up(self) -> None:
        """Run the solution that was put off, since the circuit is about to change."""
        if not (place := self._put_off):
            return
        self._check()
        self._check_curves()
        for name in self._left_out:
            self._warn(place, f"is run without {name}, so taps and capacitors may end elsewhere")
        self.has_run = True
        try:
            self._engine.run("solve")
            if not self._engine.call("Solution_Get_Converged"):
                raise ValueError("does not converge in OpenDSS")
        except ValueError as error:
            self._warn(place, f"{error}. Taps and capacitors are left where it stopped")
        self.finish()

    def _check_curves(self) -> None:
        curves = Objects(self._engine, "tcc_curve")
        for at, name in enumerate(curves.names):
            if not all(len(curves.listed(at, points)) for points in ("c_array", "t_array")):
                raise BadWord(f"tcc_curve.{name}", "has no points, and the script solves with it")

    def finish(self) -> None:
        if self._then_reset:
            self._engine.run("reset controls")
        self._put_off, self._then_reset = None, False

    def _warn(self, place: Place, problem: str) -> None:
        remedy = "Write the taps and states in the script"
        self._findings.append(place.warning("solve", problem, remedy, code="taps"))
