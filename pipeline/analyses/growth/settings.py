"""What a study says about growth."""

from dataclasses import dataclass

from ...studies.coincidence import Rule
from ..time_series.analysis import Series
from .adoption import Adoption


@dataclass(frozen=True)
class GrowthSettings:
    """The years, what grows in them, and the rules of coincidence for today's loads.

    With profiles, `series` is what each year gets in place of one load flow. `notes` are the
    warnings of planning. If the study has several `seeds`, `seed` is the first.
    """

    years: range
    seed: int
    load_percent_per_year: float
    adoptions: tuple[Adoption, ...]
    rules: tuple[Rule, ...]
    series: Series | None = None
    notes: tuple[str, ...] = ()
    seeds: tuple[int, ...] = ()

    def load_factor(self, year: int) -> float:
        """Return what the grid's own loads are multiplied by in a year."""
        return (1 + self.load_percent_per_year / 100) ** (year - self.years[0])
