"""Load shapes as profiles: multipliers of each element's power, at common times."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...errors import Finding, InputError
from ...limits import check_limit
from ...source import SourceTable
from .circuit import Circuit
from .elements import Element
from .objects import Objects

# A script counts hours from no date. This year has 365 days and starts on a Monday.
START = np.datetime64("2001-01-01T00:00:00")
_MAX_VALUES = 1_000_000_000
_KINDS = ("yearly", "daily", "duty")
_WITHIN_S = 0.036
_PROBE = "feederflow_one_kw"


class _Curve(NamedTuple):
    """Point n, from 1, holds at n intervals. Without an interval, the points have `hours`."""

    values: NDArray[np.float64]
    interval_s: float
    hours: NDArray[np.float64]
    in_steps: bool

    @property
    def span_s(self) -> float:
        return len(self.values) * self.interval_s or 3600 * float(self.hours[-1])

    def at(self, seconds: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the nearest point or interpolate, or in steps the last. A shape repeats itself."""
        if self.interval_s:
            points = seconds / self.interval_s
            points = np.floor(points + 1e-9) if self.in_steps else np.rint(points)
            return self.values[(points.astype(int) - 1) % len(self.values)]
        within_s = seconds - (np.ceil(seconds / self.span_s) - 1) * self.span_s
        if self.in_steps:
            last = np.searchsorted(3600 * self.hours, within_s + _WITHIN_S) - 1
            return np.where(last < 0, 0, self.values[last])
        return np.interp(within_s / 3600, self.hours, self.values)


class _Use(NamedTuple):
    """A profile is a shape's list `p` or `q` over a divisor. Without a shape, that list is 1.

    Where the list `q` has a zero, it is `p` times `tangent`.
    """

    shape: str
    part: str
    divisor: float
    tangent: float = 0


class Shapes:
    """The profiles that elements use. `kind` says which shapes the script's mode takes."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit, self.engine = circuit, circuit.engine
        self.kind = circuit.script.options.shape_kind
        self.used: dict[str, _Use] = {}
        self._shapes = Objects(self.engine, "loadshape")
        self._numbers = {name: at for at, name in enumerate(self._shapes.names.tolist())}
        #: Whether the script has a time series at all.
        self.has_series = bool(self.kind or circuit.script.objects["loadshape"])

    def shape_of(self, element: Element) -> str:
        """Return the shape that OpenDSS would take in the script's mode, and say if it has more."""
        named = {kind: element.text(kind) for kind in _KINDS}
        order = {
            "": ("yearly", "daily"),
            "yearly": ("yearly",) if element.kind == "generator" else ("yearly", "daily"),
            "daily": ("daily",),
            "duty": ("duty", "daily"),
        }[self.kind]
        taken = next((kind for kind in order if named[kind]), "")
        if set(named.values()) - {"", named.get(taken)}:
            why = "as in the script's mode" if self.kind else "since the script sets no mode"
            what = f"its {taken} shape, and no other" if taken else "none of its shapes"
            remedy = "Choose with `Set Mode=yearly`, `daily` or `dutycycle`"
            problem = f"follows {what} in a time series, {why}"
            self.circuit.warn(element, problem, remedy, code="profile")
        return named.get(taken, "")

    def profiles(self, element: Element, kva: np.ndarray, factor: float = 1) -> dict[str, str]:
        """Return the cells that name the profiles of an element with this power in the tables.

        `factor` is what a series multiplies it by, besides its shape.
        """
        shape = self.shape_of(element)
        is_actual, has_q = self._form(shape) if shape else (False, False)
        if element.kind == "pvsystem":
            is_actual = has_q = False
        if is_actual:
            return self._in_kw(element, shape, element.same(kva), has_q)
        times = "" if factor == 1 else f"*{factor:.12g}"
        divisor = 1 / factor if factor else np.inf
        cells = {"profile": self._use(shape + times, shape, "p", divisor)} if shape or times else {}
        if has_q:
            cells["q_profile"] = self._use(f"{shape}.q{times}", shape, "q", divisor)
        return cells

    def _in_kw(self, element: Element, shape: str, kva: complex, has_q: bool) -> dict[str, str]:
        """A shape in kW replaces the element's power, whatever has multiplied that."""
        cells = {"profile": self._use(f"{shape}/{kva.real:.12g}", shape, "p", kva.real)}
        tangent = 0.0
        if element.kind == "load":
            tangent = element.same(element.objects.computed("tan", self._tangents)[element.index])
        if has_q or abs(kva.imag - tangent * kva.real) > 1e-9 * abs(kva):
            name = f"{shape}.q/{kva.imag:.12g}" + (f"+{tangent:.12g}p" if tangent else "")
            cells["q_profile"] = self._use(name, shape, "q", kva.imag, tangent)
        return cells

    def _tangents(self, loads: Objects) -> np.ndarray:
        """Return the kvar that each load adds to a kW of a shape: none unless `pf` was written.

        OpenDSS shows that only by its effect. The powers and shapes have been read by now.
        """
        self.engine.run(f"new loadshape.{_PROBE} npts=1 mult=(1) useactual=yes")
        loads.set_all("duty", _PROBE)
        return loads.present_numbers("kvar")

    def _form(self, shape: str) -> tuple[bool, bool]:
        """Return whether a shape is in kW, and whether it has a list for the reactive power."""
        at = self._numbers[shape]
        has_q = len(self._shapes.listed(at, "qmult")) > 0
        return bool(self._shapes.numbers("useactual")[at]), has_q

    def _use(self, name: str, *use: Any) -> str:
        self.used[name] = _Use(*use)
        return name

    def table(self, file: str) -> SourceTable:
        """Return the profiles at the shortest interval, for as long as the longest lasts."""
        shapes = dict.fromkeys(use.shape for use in self.used.values() if use.shape)
        if not shapes:
            kind = f"`{self.kind}`" if self.kind else "`yearly` or `daily`"
            remedy = f"Give the loads a {kind} shape, or name a table of profiles"
            raise InputError(Finding("uses no load shapes", remedy, file=file))
        curves = {shape: self._curve(file, shape) for shape in shapes}
        step_s = min(curve.interval_s or _shortest_gap_s(curve) for curve in curves.values())
        count = round(max(curve.span_s for curve in curves.values()) / step_s)
        check_limit(file, count * len(self.used), _MAX_VALUES, "values in its load shapes")
        seconds = step_s * np.arange(1.0, count + 1)
        times = START + np.rint(1e3 * seconds).astype("timedelta64[ms]")
        unit = "s" if round(step_s, 6) % 1 == 0 else "ms"
        columns: dict[str, Any] = {"time": np.datetime_as_string(times, unit).tolist()}
        for name, use in self.used.items():
            values = self._values(use, curves[use.shape], seconds) if use.shape else np.ones(count)
            if not use.divisor and values.any():
                raise _bad(file, use.shape, "is in kW or kvar, for an element whose own power is 0")
            columns[name] = values / (use.divisor or 1)
        return SourceTable(file, count, columns)

    def _values(self, use: _Use, curve: _Curve, seconds: np.ndarray) -> np.ndarray:
        p = curve.at(seconds)
        if use.part == "p":
            return p
        listed = self._shapes.listed(self._numbers[use.shape], "qmult")
        q = curve._replace(values=listed).at(seconds) if len(listed) else np.zeros_like(p)
        return np.where(q == 0, use.tangent * p, q)

    def _curve(self, file: str, shape: str) -> _Curve:
        shapes, at = self._shapes, self._numbers[shape]
        curve = _Curve(
            shapes.listed(at, "mult"),
            float(shapes.numbers("sinterval")[at]),
            shapes.listed(at, "hour"),
            shapes.texts("interpolation")[at] == "edge",
        )
        in_order = len(curve.hours) == len(curve.values) and np.all(np.diff(curve.hours) > 0)
        if not len(curve.values) or not (curve.interval_s or in_order) or curve.span_s <= 0:
            raise _bad(file, shape, "has no points, or their hours do not rise")
        return curve


def _bad(file: str, shape: str, problem: str) -> InputError:
    return InputError(Finding(problem, "Correct it", file=file, value=f"loadshape.{shape}"))


def _shortest_gap_s(curve: _Curve) -> float:
    return 3600 * float(np.diff(curve.hours).min(initial=curve.hours[-1]))
