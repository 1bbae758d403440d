"""Prices, in the units of Hoogsteen et al., where 1,000 is the usual price."""

import numpy as np

from ..arrays import Real

#: What the price rises by when an LV grid takes one kW more for each of its households.
PRICE_PER_KW = 1000.0
#: The deviation of the voltage at which a correction is certain.
FULL_DEVIATION_V = 20.0


def price_correction(shortfall_v: Real, chance: Real, gain: float, dead_band_v: float) -> Real:
    """Return k · d · ⌈|d| − p⌉ with d = (230 V − U) / 20 V, the paper's equation 5.

    `chance` is p, uniform in [0, 1). The last factor is a yes or no: it stays 1 beyond 20 V.
    """
    deviation = shortfall_v / FULL_DEVIATION_V
    return gain * deviation * ((np.abs(shortfall_v) > dead_band_v) & (np.abs(deviation) > chance))
