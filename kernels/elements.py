"""Per-unit admittances of lines, transformers and sources, from their nameplates.

With a base of 1 MVA, the base impedance of a bus is its nominal kV, squared.
"""

import numpy as np

from .arrays import Complex, Index, Mask, Real, inverse, scaled, squared
from .compiling import inlined, unsigned
from .network import BASE_KVA

# Below this a branch is an ideal link. It drops less than 5e-7 p.u. for each kiloampere, and the
# rounding error in a current taken from the voltages at its ends would begin to show.
IDEAL_OHM_PER_KV = 2.5e-7


@unsigned
def line_admittances_pu(
    length_km: Real,
    per_km: tuple[Real, Real, Real, Real],
    frequency_hz: Real,
    circuits: Real,
    bus: Index,
    nominal_kv: Real,
    y_series_pu: Complex,
    y_shunt_pu: Complex,
    ideal: Mask,
) -> None:
    """Fill the last three arguments, for `circuits` equal lines side by side.

    `per_km` is r and x in ohms, g in µS and c in nF. One value may stand for all lines.
    """
    for line in range(len(length_km)):
        km, kv = length_km[line], nominal_kv[bus[line]]
        z_base_ohm = kv * kv * of_line(circuits, line)
        z_ohm = complex(of_line(per_km[0], line) * km, of_line(per_km[1], line) * km)
        ideal[line] = squared(z_ohm) <= (IDEAL_OHM_PER_KV * kv) ** 2
        y_series_pu[line] = 0j if ideal[line] else scaled(inverse(z_ohm), z_base_ohm)
        b_us_per_km = of_line(per_km[3], line) * (2e-3 * np.pi * of_line(frequency_hz, line))
        y_shunt_pu[line] = scaled(
            complex(of_line(per_km[2], line), b_us_per_km), 1e-6 * km * z_base_ohm
        )


@inlined
def of_line(values: Real, line: int) -> float:
    return values[min(line, len(values) - 1)]


def short_circuit_impedance_pu(uk_percent: Real, load_loss_kw: Real, rating_kva: Real) -> Complex:
    """Return r + jx on the transformer's rated voltage: r = Pk/Sn and |z| = uk, on its rating."""
    r = load_loss_kw / rating_kva
    x = np.sqrt(np.maximum((uk_percent / 100) ** 2 - r**2, 0))
    return (r + 1j * x) * (BASE_KVA / rating_kva)


def no_load_admittance_pu(loss_kw: Real, current_percent: Real, rating_kva: Real) -> Complex:
    """Return g − jb on the transformer's rated voltage: g = P0, and |y| = i0 if that is more."""
    s_kva = current_percent / 100 * rating_kva
    return (loss_kw - 1j * np.sqrt(np.maximum(s_kva**2 - loss_kw**2, 0))) / BASE_KVA


def t_to_pi(z_pu: Complex, y_pu: Complex) -> tuple[Complex, Complex]:
    """Return the π section equal to an admittance y between two halves of z."""
    factor = 1 + z_pu * y_pu / 4
    return z_pu * factor, y_pu / factor


def star_impedances_pu(
    z_12: Complex, z_13: Complex, z_23: Complex
) -> tuple[Complex, Complex, Complex]:
    """Return the three legs whose sums in pairs are the measured impedances."""
    half_sum = (z_12 + z_13 + z_23) / 2
    return half_sum - z_23, half_sum - z_13, half_sum - z_12


def at_tap(
    neutral_value: Real, at_min: Real, at_max: Real, steps: Real, min_steps: Real, max_steps: Real
) -> Real:
    """Interpolate from the neutral tap towards the end on the same side. NaN means no change."""
    upwards = steps * max_steps > 0
    end_value = np.where(upwards, at_max, at_min)
    with np.errstate(divide="ignore", invalid="ignore"):
        change = (end_value - neutral_value) * steps / np.where(upwards, max_steps, min_steps)
    return neutral_value + np.where(np.isfinite(change), change, 0)


def source_admittance_pu(short_circuit_mva: Real, r_x_ratio: Real) -> Complex:
    """Return 1/z with |z| = 1/Sk, and 0 for an ideal source (NaN)."""
    direction = (r_x_ratio - 1j) / np.hypot(r_x_ratio, 1)
    return np.fmax(short_circuit_mva, 0) * (1000 / BASE_KVA) * direction


def base_current_a(nominal_kv: Real) -> Real:
    return (BASE_KVA / np.sqrt(3)) / nominal_kv
