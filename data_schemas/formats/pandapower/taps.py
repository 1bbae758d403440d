"""pandapower's tap changers."""

from typing import Any, NamedTuple

import numpy as np

from ..records import Flags, Floats, Records, Texts
from ..windings import WINDINGS
from .characteristics import at_step
from .net import Net

_CHANGERS = ("Ratio", "Symmetrical", "Ideal")
_FAULTS = {
    "side": "names no winding",
    "changer_type": "is not Ratio, Symmetrical or Ideal",
    "step_percent": "is blank or 0",
    "step_degree": "is blank, which a tap at the star point needs even if it is 0",
}


class Tap(NamedTuple):
    """One tap changer of each transformer, which multiplies and turns its winding's voltage.

    `is_linear` where each step adds the same voltage, in phase, as with our own tap changers.
    """

    side: Texts
    acts: Flags
    is_linear: Flags
    factor: Floats
    angle_deg: Floats


def is_tabulated(trafo: Records) -> Flags:
    return trafo.flag("tap_dependency_table", False) & trafo.flag("in_service", True)


def read_tap(net: Net, trafo: Records, prefix: str = "tap") -> Tap:
    """Return the first tap changer, or with the prefix `tap2` the second."""
    side, position = trafo.text(f"{prefix}_side"), trafo.number(f"{prefix}_pos")
    steps = position - trafo.number(f"{prefix}_neutral")
    step = trafo.number(f"{prefix}_step_percent", 0) / 100
    step_deg = trafo.number(f"{prefix}_step_degree", 0)
    changer = _changer_types(net, trafo, prefix, only_turns=(step == 0) & (step_deg != 0))
    has_side = np.isin(side, WINDINGS if trafo.name == "trafo3w" else ("hv", "lv"))
    tabulated = is_tabulated(trafo) & has_side & (prefix == "tap")
    lacking = {
        "side": ~has_side,
        "changer_type": ~np.isin(changer, _CHANGERS),
        "neutral": np.isnan(trafo.number(f"{prefix}_neutral")),
        "step_percent": (step == 0) & ((step_deg == 0) | (changer != "Ideal")),
        # At the star point, pandapower needs the step's angle even if that is 0.
        "step_degree": trafo.flag(f"{prefix}_at_star_point", False)
        & np.isnan(trafo.number(f"{prefix}_step_degree"))
        & (f"{prefix}_step_degree" in trafo),
    }
    moved = (np.abs(position - trafo.number(f"{prefix}_neutral", 0)) > 0) & ~tabulated
    acts = ~np.isnan(position) & ~tabulated
    for name, lacks in lacking.items():
        trafo.warn(
            moved & acts & lacks & trafo.flag("in_service", True),
            f"is ignored, as in pandapower, since {prefix}_{name} {_FAULTS.get(name, 'is blank')}",
            f"Give {prefix}_{name} for the tap to act",
            f"{prefix}_pos",
            code="tap_ignored",
        )
        acts &= ~lacks
    steps, ideal = np.where(acts, steps, 0), acts & (changer == "Ideal")
    trafo.refuse(
        ideal & (step != 0) & (step_deg != 0),
        "is set together with the step in percent, on an ideal phase shifter",
        "Keep one of them",
        f"{prefix}_step_degree",
    )
    voltage = 1 + steps * step * np.exp(1j * np.radians(step_deg))
    ideal_deg = steps * step_deg + 2 * np.degrees(np.arcsin(steps * step / 2))
    factor = np.where(ideal, 1, np.abs(voltage))
    angle_deg = np.where(ideal, ideal_deg, np.angle(voltage, deg=True))
    return Tap(
        side,
        acts | tabulated,
        acts & ~ideal & (step_deg == 0),
        at_step(net, trafo, tabulated, "tap_pos", "voltage_ratio", factor),
        at_step(net, trafo, tabulated, "tap_pos", "angle_deg", angle_deg),
    )


def _changer_types(net: Net, trafo: Records, prefix: str, only_turns: Flags) -> Texts:
    """Version 2 had a flag in place of the type, and on three windings not even that."""
    if f"{prefix}_changer_type" in trafo:
        return trafo.text(f"{prefix}_changer_type")
    if f"{prefix}_phase_shifter" in trafo:
        return np.where(trafo.flag(f"{prefix}_phase_shifter", False), "Ideal", "Ratio")
    if (net.major_version or 2) < 3:
        return np.where(only_turns, "Ideal", "Ratio")
    return np.full(len(trafo), "", object)


def tap_columns(trafo: Records, tap: Tap, further: Floats | float = 1.0) -> dict[str, Any]:
    """Return our columns for a tap whose winding's voltage is multiplied by `further` as well.

    Where the steps are not linear, our step is the one that gives the present ratio.
    """
    rise_percent = 100 * (tap.factor * further - 1)
    position = np.where(tap.acts, trafo.number("tap_pos"), 0)
    neutral = np.where(tap.acts, trafo.number("tap_neutral", position), 0)
    steps = np.where(position == neutral, 1, position - neutral)
    step = np.where(tap.is_linear, trafo.number("tap_step_percent") * further, rise_percent / steps)
    is_plain = tap.is_linear & (further == 1)
    columns = {
        "tap_position": position,
        "tap_neutral": np.where(is_plain, neutral, position - np.round(rise_percent / step, 12)),
        "tap_step_percent": step,
        # pandapower does not hold a position to its range.
        "tap_min": np.where(tap.acts, np.minimum(trafo.finite("tap_min"), position), np.nan),
        "tap_max": np.where(tap.acts, np.maximum(trafo.finite("tap_max"), position), np.nan),
    }
    columns = {name: np.where(step != 0, values, np.nan) for name, values in columns.items()}
    return columns | {"tap_side": np.where(tap.acts, tap.side, "hv")}
