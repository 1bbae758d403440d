"""Plain lines, which are most of a country's grid, each in one pass."""

import numpy as np

from ..arrays import Complex, Index, Real, inverse, squared
from ..compiling import unsigned
from ..elements import of_line

#: The assumed zero-sequence impedance: that of a return conductor like the phases.
ASSUMED_Z0_Z1_RATIO = 4.0
# A return path has at least this share of the phases' impedance.
LEAST_RATIO = 1e-4


def mode_admittances_pu(
    wires: np.ndarray,
    y_pu: Complex,
    y_charging_pu: Complex,
    r: Real,
    x: Real,
    r_0: Real,
    x_0: Real,
    r_n: Real,
    x_n: Real,
) -> tuple[Complex, Complex]:
    """Return `PlainLines`' series and shunt admittances, from those of the positive sequence.

    The impedances have any one unit, and are NaN where they are not given. One value may stand for
    all lines.
    """
    y_series_pu = np.empty((len(wires), 3), np.complex128)
    y_shunt_pu = np.empty((len(wires), 2), np.complex128)
    _fill_modes(wires, y_pu, y_charging_pu, r, x, r_0, x_0, r_n, x_n, y_series_pu, y_shunt_pu)
    return y_series_pu, y_shunt_pu


@unsigned
def _fill_modes(
    wires: np.ndarray,
    y_pu: Complex,
    y_charging_pu: Complex,
    r: Real,
    x: Real,
    r_0: Real,
    x_0: Real,
    r_n: Real,
    x_n: Real,
    y_series_pu: Complex,
    y_shunt_pu: Complex,
) -> None:
    for line in range(len(wires)):
        if wires[line] == 0:
            y_series_pu[line, :] = y_shunt_pu[line, :] = 0
            continue
        y, z = y_pu[line], complex(of_line(r, line), of_line(x, line))
        has_neutral = wires[line] == 4
        r_back = of_line(r_n, line) if has_neutral else of_line(r_0, line)
        x_back = of_line(x_n, line) if has_neutral else of_line(x_0, line)
        assumed = 1.0 if has_neutral else ASSUMED_Z0_Z1_RATIO
        z_back = complex(
            assumed * z.real if np.isnan(r_back) else r_back,
            assumed * z.imag if np.isnan(x_back) else x_back,
        )
        # Equal impedances give exactly equal admittances, so that the phases stay uncoupled.
        y_back = y
        if z_back != z and y != 0:
            tiny = squared(z_back) < LEAST_RATIO**2 * squared(z)
            y_back = y * (1 / LEAST_RATIO) if tiny else y * z * inverse(z_back)
        y_series_pu[line, 0] = y
        y_series_pu[line, 1], y_series_pu[line, 2] = (y, y_back) if has_neutral else (y_back, 0j)
        y_shunt_pu[line, 0] = y_shunt_pu[line, 1] = y_charging_pu[line]


def most_wires(from_bus: Index, to_bus: Index, wires: np.ndarray, bus_count: int) -> np.ndarray:
    """Return the most conductors that any line brings to each bus."""
    most = np.zeros(bus_count, np.int8)
    _raise_to_wires(from_bus, to_bus, wires, most)
    return most


@unsigned
def _raise_to_wires(from_bus: Index, to_bus: Index, wires: np.ndarray, most: np.ndarray) -> None:
    for line in range(len(wires)):
        most[from_bus[line]] = max(most[from_bus[line]], wires[line])
        most[to_bus[line]] = max(most[to_bus[line]], wires[line])
