"""The classes of loading and voltage that a network is coloured by."""

from typing import NamedTuple

import numpy as np

from ....data_schemas.results.declaration import DEENERGISED, FAILED
from ...flow.settings import Limits
from ..charts import INK
from ..wording import Wording

#: The lower end of EN 50160's band
UNDERVOLTAGE_PU = 0.9


class Shade(NamedTuple):
    """One class. An `alarm` is drawn thick, and stays visible however short its branch is."""

    label: str
    colour: str
    alarm: bool = False
    dashed: bool = False


class Palette(NamedTuple):
    """Classes in the order of drawing, the worst last. Values between `edges` have `classes`."""

    shades: list[Shade]
    edges: list[float]
    classes: list[int]

    def classify(self, values: np.ndarray, status: np.ndarray) -> np.ndarray:
        found = np.array(self.classes)[np.searchsorted(self.edges, values)]
        found = np.where(np.isnan(values), 1, found)
        return np.select([status == FAILED, status == DEENERGISED], [2, 0], found)


def limits_of(wording: Wording) -> Limits:
    """Return the limits of some results, and the usual ones where they have recorded none."""
    return Limits(**{name: wording.limits[name] for name in vars(Limits()).keys() & wording.limits})


def palettes(limits: Limits) -> dict[str, Palette]:
    """Return the palettes for these limits. Their first three classes are those without a value."""
    loading_percent, overvoltage_pu = limits.loading_percent, limits.overvoltage_pu
    dead, failed = Shade("De-energised", "#98a4b0", dashed=True), Shade("Not solved", INK)
    half, most = 0.5 * loading_percent, 0.8 * loading_percent
    loading = [
        *(dead, Shade("No loading known", "#c3ccd5"), failed),
        Shade(f"Up to {half:g}%", "#7fb5d6"),
        Shade(f"{half:g} to {most:g}%", "#0b6aa8"),
        Shade(f"{most:g} to {loading_percent:g}%", "#e69f00"),
        Shade(f"Over {loading_percent:g}%", "#c1121f", alarm=True),
    ]
    low, high = (1 + UNDERVOLTAGE_PU) / 2, (1 + overvoltage_pu) / 2
    if overvoltage_pu <= 1:
        low, high = (UNDERVOLTAGE_PU + overvoltage_pu) / 2, overvoltage_pu
    voltage = [
        *(dead, Shade("No voltage known", "#c3ccd5"), failed),
        Shade(f"{low:g} to {high:g} p.u.", "#7fb5d6"),
        Shade(f"{high:g} to {overvoltage_pu:g} p.u.", "#b99ad6"),
        Shade(f"{UNDERVOLTAGE_PU:g} to {low:g} p.u.", "#e69f00"),
        Shade(f"Over {overvoltage_pu:g} p.u.", "#5b1f8f", alarm=True),
        Shade(f"Under {UNDERVOLTAGE_PU:g} p.u.", "#c1121f", alarm=True),
    ]
    return {
        "loading": Palette(loading, [half, most, loading_percent], [3, 4, 5, 6]),
        "voltage": Palette(voltage, [UNDERVOLTAGE_PU, low, high, overvoltage_pu], [7, 5, 3, 4, 6]),
    }


def departure(voltage_pu: np.ndarray, overvoltage_pu: float) -> np.ndarray:
    """Return a measure that is larger for the worse voltage, and 1 at either limit."""
    rise = 1 + (voltage_pu - overvoltage_pu) / max(overvoltage_pu - 1, 1e-3)
    return np.maximum(rise, (1 - voltage_pu) / (1 - UNDERVOLTAGE_PU))


def worse(one_pu: np.ndarray, other_pu: np.ndarray, overvoltage_pu: float) -> np.ndarray:
    is_worse = departure(other_pu, overvoltage_pu) > departure(one_pu, overvoltage_pu)
    return np.where(np.isnan(one_pu) | is_worse, other_pu, one_pu)
