"""The factors and currents of IEC 60909-0, in per unit of 1 MVA."""

import numpy as np

from ..arrays import Complex, Real, squared
from ..compiling import unsigned

LV_BELOW_KV = 1.0
#: The equivalent frequency over the grid's, which is 20 of 50 Hz or 24 of 60 Hz.
PEAK_FREQUENCY_RATIO = 0.4
RESISTANCE_PER_KELVIN = 0.004
HV_FACTORS = {"max": 1.1, "min": 1.0}
#: By the tolerance of the LV voltage, in percent.
LV_FACTORS = {10: {"max": 1.1, "min": 0.9}, 6: {"max": 1.05, "min": 0.95}}


def voltage_factor(nominal_kv: Real, case: str, lv_tolerance_percent: int) -> Real:
    """Return c, the equivalent source's voltage at a fault."""
    lv_factor = LV_FACTORS[lv_tolerance_percent][case]
    return np.where(nominal_kv < LV_BELOW_KV, lv_factor, HV_FACTORS[case])


def reactance_pu(uk_percent: Real, load_loss_kw: Real, rating_kva: Real) -> Real:
    """Return a transformer's reactance on its own rating."""
    return np.sqrt(np.maximum((uk_percent / 100) ** 2 - (load_loss_kw / rating_kva) ** 2, 0))


def transformer_correction(x_pu: Real, c_max: Real | float) -> Real:
    """Return K_T, for a reactance on the transformer's own rating."""
    return 0.95 * c_max / (1 + 0.6 * x_pu)


def peak_r_x_ratio(machine_kv: Real, machine_kva: Real) -> Real:
    """Return a synchronous machine's fictitious R/X, which stands for the decay of its current."""
    return np.select([machine_kv <= LV_BELOW_KV, machine_kva < 1e5], [0.15, 0.07], 0.05)


def rescaled_pu(y_pu: Complex, r_factor: Real | float, x_factor: float) -> Complex:
    """Return admittances whose R and X are multiplied. One that is 0 stays so."""
    result = np.empty_like(y_pu)
    _rescale(y_pu, np.atleast_1d(np.asarray(r_factor, np.float64)), x_factor, result)
    return result


@unsigned
def _rescale(y_pu: Complex, r_factor: Real, x_factor: float, result: Complex) -> None:
    for k in range(len(y_pu)):
        y = y_pu[k]
        g, b = y.real * r_factor[min(k, len(r_factor) - 1)], y.imag * x_factor
        scale = squared(y) / (g * g + b * b + 1e-300)
        result[k] = complex(g * scale, b * scale) if y != 0 else 0j


def magnitudes(z: Complex) -> Real:
    """Do what `np.abs` does, without the care for overflow that makes it slow."""
    result = np.empty(len(z))
    _magnitudes(z, result)
    return result


@unsigned
def _magnitudes(z: Complex, result: Real) -> None:
    for k in range(len(z)):
        result[k] = np.sqrt(squared(z[k]))


def peak_factor(z_slow_pu: Complex) -> Real:
    """Return κ = 1.02 + 0.98·exp(−3·R/X) by method C, from Z at the equivalent frequency."""
    with np.errstate(divide="ignore"):
        kappa = z_slow_pu.real / np.abs(z_slow_pu.imag)
    kappa *= -3 * PEAK_FREQUENCY_RATIO
    np.exp(kappa, out=kappa)
    kappa *= 0.98
    kappa += 1.02
    return kappa
