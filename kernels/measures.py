"""Magnitudes, angles and totals of large arrays, each in one pass."""

import numpy as np

from .arrays import Complex, Index, Real, squared
from .compiling import compiled, unsigned

# Within 11.25° of its centre, eleven terms of the arctangent's series are exact to rounding.
_SERIES = tuple((-1) ** k / (2 * k + 1) for k in range(10, -1, -1))
_TAN_1, _TAN_2, _TAN_3 = (float(np.tan(k * np.pi / 16)) for k in (1, 2, 3))


def polar(v_pu: Complex) -> tuple[Real, Real]:
    """Return magnitudes, and angles in degrees.

    Each angle is folded into 0° to 45°, and expanded about 0°, 22.5° or 45°. Unlike the library's
    arctangent, this compiles to vector instructions, and is several times as fast.
    """
    magnitude_pu, angle_deg = np.empty(len(v_pu)), np.empty(len(v_pu))
    _polar(v_pu, magnitude_pu, angle_deg)
    return magnitude_pu, angle_deg


@compiled
def _polar(v_pu: Complex, magnitude_pu: Real, angle_deg: Real) -> None:
    for bus in range(len(v_pu)):
        x, y = v_pu[bus].real, v_pu[bus].imag
        magnitude_pu[bus] = np.sqrt(x * x + y * y)
        steep = abs(y) > abs(x)
        low, high = (abs(x), abs(y)) if steep else (abs(y), abs(x))
        tangent, angle = (_TAN_2, 22.5) if low > _TAN_1 * high else (0.0, 0.0)
        tangent, angle = (1.0, 45.0) if low > _TAN_3 * high else (tangent, angle)
        t = (low - tangent * high) / (high + tangent * low + 1e-300)
        total = 0.0
        for k in range(len(_SERIES)):
            total = total * (t * t) + _SERIES[k]
        angle += total * t * (180 / np.pi)
        angle = 90 - angle if steep else angle
        angle = 180 - angle if x < 0 else angle
        angle_deg[bus] = -angle if y < 0 else angle


def larger_current_a(
    i_from_pu: Complex, i_to_pu: Complex, from_bus: Index, to_bus: Index, base_a: Real
) -> Real:
    """Return the current at the end of each branch where it is larger."""
    current_a = np.empty(len(from_bus))
    _larger_current(i_from_pu, i_to_pu, from_bus, to_bus, base_a, current_a)
    return current_a


@unsigned
def _larger_current(
    i_from_pu: Complex,
    i_to_pu: Complex,
    from_bus: Index,
    to_bus: Index,
    base_a: Real,
    current_a: Real,
) -> None:
    for branch in range(len(from_bus)):
        at_from = squared(i_from_pu[branch]) * base_a[from_bus[branch]] ** 2
        at_to = squared(i_to_pu[branch]) * base_a[to_bus[branch]] ** 2
        known = not np.isnan(at_from + at_to)
        current_a[branch] = np.sqrt(max(at_from, at_to)) if known else np.nan
