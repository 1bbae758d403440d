"""Magnitudes, angles and totals of large arrays, each in one pass."""

import numpy as np

from .arrays import Complex, Index, Real, empty_result
from .compiling import compiled, unsigned

# Within 11.25° of its centre, eleven terms of the arctangent's series are exact to rounding.
_SERIES = tuple((-1) ** k / (2 * k + 1) for k in range(10, -1, -1))
_TAN_1, _TAN_2, _TAN_3 = (float(np.tan(k * np.pi / 16)) for k in (1, 2, 3))


def polar(v_pu: Complex) -> tuple[Real, Real]:
    """Return magnitudes, and angles in degrees.

    Each angle is folded into 0° to 45°, and expanded about 0°, 22.5° or 45°. Unlike the library's
    arctangent, this compiles to vector instructions, and is several times as fast.
    """
    magnitude_pu, angle_deg = empty_result(len(v_pu)), empty_result(len(v_pu))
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


@compiled
def total_known(values: Real) -> float:
    """Do what `np.nansum` does, without its copy."""
    total = 0.0
    for value in values:
        total += 0.0 if np.isnan(value) else value
    return total


def drops_percent(voltage_pu: Real, bus: Index, reference_of_bus: Index) -> Real:
    """Return by how much each of these buses lies below its reference; NaN if that is −1."""
    drop_percent = np.empty(len(bus))
    _drops(voltage_pu, bus, reference_of_bus, drop_percent)
    return drop_percent


@unsigned
def _drops(voltage_pu: Real, bus: Index, reference_of_bus: Index, drop_percent: Real) -> None:
    for k in range(len(bus)):
        reference = reference_of_bus[bus[k]]
        reference_pu = voltage_pu[reference] if reference >= 0 else np.nan
        drop_percent[k] = 100 * (reference_pu - voltage_pu[bus[k]])
