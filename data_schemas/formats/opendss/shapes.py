"""Load shapes as profiles: multipliers of each element's power, at common times."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...errors import Finding, InputError
from ...limits import check_limit
from ...source import SourceTable
from .elements import Element
from .engine import Engine

# A script counts hours from no date. This year has 365 days and starts on a Monday.
START = np.datetime64("2001-01-01T00:00:00")
_MAX_VALUES = 1_000_000_000


class _Curve(NamedTuple):
    """Point n, from 1, holds at n intervals. Without an interval, the points have `hours`."""

    values: NDArray[np.float64]
    interval_s: float
    hours: NDArray[np.float64]

    @property
    def span_s(self) -> float:
        return len(self.values) * self.interval_s or 3600 * float(self.hours[-1])

    def at(self, seconds: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the nearest point, or interpolate between hours. A shape repeats itself."""
        if self.interval_s:
            return self.values[
                (np.rint(seconds / self.interval_s).astype(int) - 1) % len(self.values)
            ]
        within_s = seconds - (np.ceil(seconds / self.span_s) - 1) * self.span_s
        return np.interp(within_s / 3600, self.hours, self.values)


@dataclass
class Shapes:
    """The profiles that elements use: a shape's name, its list, and what that is divided by."""

    engine: Engine
    used: dict[str, tuple[str, str, float]] = field(default_factory=dict)
    _kinds: dict[str, tuple[bool, bool]] = field(default_factory=dict)

    def profiles(self, element: Element, kva: np.ndarray | None) -> dict[str, str]:
        """Return the cells that name an element's profiles: its yearly shape, or its daily one."""
        shape = element.text("yearly") or element.text("daily")
        if not shape:
            return {}
        is_actual, has_q = self._kind(shape)
        if kva is None:
            return {"profile": self._use(shape, shape, "p", 1)}
        if not is_actual:
            q = {"q_profile": self._use(f"{shape}.q", shape, "q", 1)} if has_q else {}
            return {"profile": self._use(shape, shape, "p", 1), **q}
        # A shape in kW becomes multipliers of this element's own power.
        kva = element.same(kva)
        cells = {"profile": self._use(f"{shape}/{kva.real:.12g}", shape, "p", kva.real)}
        if has_q:
            cells["q_profile"] = self._use(f"{shape}.q/{kva.imag:.12g}", shape, "q", kva.imag)
        return cells

    def _kind(self, shape: str) -> tuple[bool, bool]:
        if shape not in self._kinds:
            self.engine.call("LoadShapes_Set_Name", shape.encode())
            q = self.engine.called_array("LoadShapes_Get_Qmult")
            self._kinds[shape] = (
                self.engine.call("LoadShapes_Get_UseActual"),
                len(q) > 1 or bool(np.any(q)),
            )
        return self._kinds[shape]

    def _use(self, name: str, shape: str, part: str, divisor: float) -> str:
        self.used[name] = shape, part, divisor
        return name

    def table(self, file: str) -> SourceTable:
        """Return the profiles at the shortest interval, for as long as the longest lasts."""
        if not self.used:
            remedy = "Give the loads a `yearly` or `daily` shape, or name a table of profiles"
            raise InputError(Finding("uses no load shapes", remedy, file=file))
        curves = {name: self._curve(file, *use) for name, use in self.used.items()}
        step_s = min(curve.interval_s or _shortest_gap_s(curve) for curve in curves.values())
        count = round(max(curve.span_s for curve in curves.values()) / step_s)
        check_limit(file, count * len(curves), _MAX_VALUES, "values in its load shapes")
        seconds = step_s * np.arange(1.0, count + 1)
        times = START + np.rint(1e3 * seconds).astype("timedelta64[ms]")
        unit = "s" if round(step_s, 6) % 1 == 0 else "ms"
        columns: dict[str, Any] = {"time": np.datetime_as_string(times, unit).tolist()}
        columns |= {name: curve.at(seconds) for name, curve in curves.items()}
        return SourceTable(file, count, columns)

    def _curve(self, file: str, shape: str, part: str, divisor: float) -> _Curve:
        call, array = self.engine.call, self.engine.called_array
        call("LoadShapes_Set_Name", shape.encode())
        values = array(f"LoadShapes_Get_{part.upper()}mult")
        interval_s, hours = call("LoadShapes_Get_SInterval"), array("LoadShapes_Get_TimeArray")
        curve = _Curve(values / (divisor or 1), interval_s, hours)
        in_order = len(curve.hours) == len(values) and np.all(np.diff(curve.hours) > 0)
        problem = ""
        if (
            len(values) != call("LoadShapes_Get_Npts")
            or not (curve.interval_s or in_order)
            or curve.span_s <= 0
        ):
            problem = "has no points, or their hours do not rise"
        elif not divisor and values.any():
            problem = "is in kW or kvar, for an element whose own power is 0"
        if problem:
            raise InputError(Finding(problem, "Correct it", file=file, value=f"loadshape.{shape}"))
        return curve


def _shortest_gap_s(curve: _Curve) -> float:
    return 3600 * float(np.diff(curve.hours).min(initial=curve.hours[-1]))
