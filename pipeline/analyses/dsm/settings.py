"""What a study says about demand-side management."""

from dataclasses import dataclass

from ...studies.selection import Selection
from ..time_series.analysis import Series
from .equipment import Equipment

CONTROLS = NO_CONTROL, STEERING, FEEDBACK = "no-control", "steering", "feedback"


@dataclass(frozen=True)
class Feedback:
    """How prices follow voltages. `target_v` is None for each bus's nominal one to the neutral."""

    rounds: int
    gain: float
    dead_band_v: float
    target_v: float | None


@dataclass(frozen=True)
class DsmSettings:
    """Which loads are households, what devices they have, and how those are controlled.

    `day` is the time series of all that is not planned. It has no paths without `profiles`.
    """

    controls: tuple[str, ...]
    seed: int
    selection: Selection
    equipment: Equipment
    feedback: Feedback
    day: Series
