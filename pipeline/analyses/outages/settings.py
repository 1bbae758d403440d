"""The table `[outages]` of the study file."""

from dataclasses import dataclass, replace
from typing import Self

from ...flow.settings import Limits
from ...studies.sections import Section
from ..switching.schema import SWITCHABLE

MOST_TIES = 6
_EMERGENCY = ("loading_percent", "drop_percent", "overvoltage_pu")


@dataclass(frozen=True)
class Reliability:
    """How often assets fail, and how long it takes to switch and to repair."""

    line_failures_per_km_year: float
    line_repair_hours: float
    transformer_failures_per_year: float
    transformer_repair_hours: float
    switching_hours: float

    @classmethod
    def read(cls, section: Section) -> Self:
        """All five are required, since no value suits every grid."""
        for key in cls.__dataclass_fields__:
            section.raw(key, required=True)
        return cls(*(section.number(key, 0.0, 0) for key in cls.__dataclass_fields__))


@dataclass(frozen=True)
class OutageSettings:
    """An emergency limit of None is the normal one. `effort` multiplies the search's bounds."""

    switchable: str = SWITCHABLE[0]
    max_ties: int = 3
    emergency_loading_percent: float | None = None
    emergency_drop_percent: float | None = None
    emergency_overvoltage_pu: float | None = None
    worsening_percent: float = 0.01
    effort: float = 1.0
    reliability: Reliability | None = None

    @classmethod
    def read(cls, section: Section) -> Self:
        usual = cls()
        return cls(
            section.choice("switchable", SWITCHABLE),
            section.whole("max_ties", usual.max_ties, 0, MOST_TIES),
            section.number("emergency_loading_percent", None, 1),
            section.number("emergency_drop_percent", None, 0),
            section.number("emergency_overvoltage_pu", None, 0.5, 2),
            section.number("worsening_percent", usual.worsening_percent, 1e-6),
            section.number("effort", usual.effort, 0.01, 1000),
            Reliability.read(section.table("reliability"))
            if section.raw("reliability") is not None
            else None,
        )

    def emergency(self, normal: Limits) -> Limits:
        given = {name: getattr(self, f"emergency_{name}") for name in _EMERGENCY}
        return replace(normal, **{name: v for name, v in given.items() if v is not None})
