"""What a study says about growth."""

from dataclasses import dataclass

from ...studies.coincidence import Rule
from .adoption import Adoption


@dataclass(frozen=True)
class GrowthSettings:
    """The years, what grows in them, and the rules of coincidence for today's loads."""

    years: range
    seed: int
    load_percent_per_year: float
    adoptions: tuple[Adoption, ...]
    rules: tuple[Rule, ...]
