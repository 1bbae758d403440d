"""Magnitudes, angles and totals of large arrays, each in one pass."""

import numpy as np

from .arrays import Complex, Index, Real, compiled, squared

# Below this tangent, seven terms of the arctangent's series are exact to rounding.
SMALL_TANGENT = 0.08


@compiled
def polar(v_pu: Complex) -> tuple[Real, Real]:
    """Return magnitudes, and angles in degrees.

    Most buses lie near the angle of the one before, where a short series is several times as fast
    as the library's arctangent.
    """
    magnitude_pu, angle_deg = np.empty(len(v_pu)), np.empty(len(v_pu))
    near, near_rad = 1.0 + 0j, 0.0
    other, other_rad = near, near_rad
    for bus in range(len(v_pu)):
        v = v_pu[bus]
        magnitude_pu[bus] = np.sqrt(squared(v))
        turned = v * near
        if not abs(turned.imag) < SMALL_TANGENT * turned.real:
            # Rows in any order alternate between two voltage levels, so remember two angles.
            near, near_rad, other, other_rad = other, other_rad, near, near_rad
            turned = v * near
        if abs(turned.imag) < SMALL_TANGENT * turned.real and abs(near_rad) < 3.0:
            t = turned.imag / turned.real
            u = t * t
            tail = 1 / 7 - u * (1 / 9 - u * (1 / 11 - u * (1 / 13)))
            angle_rad = near_rad + t * (1 - u * (1 / 3 - u * (1 / 5 - u * tail)))
        else:
            angle_rad = np.arctan2(v.imag, v.real)
            near, near_rad = v.conjugate(), angle_rad
        angle_deg[bus] = angle_rad * (180 / np.pi)
    return magnitude_pu, angle_deg


@compiled
def larger_current_a(
    i_from_pu: Complex, i_to_pu: Complex, from_bus: Index, to_bus: Index, base_a: Real
) -> Real:
    """Return the current at the end of each branch where it is larger."""
    current_a = np.empty(len(from_bus))
    for branch in range(len(from_bus)):
        at_from = squared(i_from_pu[branch]) * base_a[from_bus[branch]] ** 2
        at_to = squared(i_to_pu[branch]) * base_a[to_bus[branch]] ** 2
        known = not np.isnan(at_from + at_to)
        current_a[branch] = np.sqrt(max(at_from, at_to)) if known else np.nan
    return current_a
