"""The table `[reconfigure]` of the study file."""

from dataclasses import dataclass
from typing import Self

from ...studies.sections import Section
from ..switching.schema import SWITCHABLE


@dataclass(frozen=True)
class ReconfigureSettings:
    """`max_actions` holds for each group of tied parts. `effort` multiplies the search's bounds."""

    switchable: str
    max_actions: int | None
    effort: float

    @classmethod
    def read(cls, section: Section) -> Self:
        return cls(
            section.choice("switchable", SWITCHABLE),
            section.whole("max_actions", None, 0),
            section.number("effort", 1.0, 0.01, 1000),
        )
