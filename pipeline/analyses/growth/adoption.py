"""Who takes up a technology, and when.

Each customer has one number from 0 to 1 for each technology, which follows from the seed, the
technology's name and the customer's id alone. It adopts in the year in which the share passes that
number. So no worker, order of rows, scenario or other customer can change its year.
"""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....data_schemas.errors import Finding
from ....data_schemas.stores.grid_store import GridStore
from ...studies.sections import Section
from ...studies.selection import Labels, Selection, first_selecting, read_selection


@dataclass(frozen=True)
class Adoption:
    """One `[[growth.technology]]`. `shares` has the share of adopters in each year of the study."""

    name: str
    selection: Selection
    shares: tuple[float, ...]
    load_kw: float
    generation_kw: float
    power_factor: float
    coincidence_factor: float
    profiles: tuple[str, ...] = ()

    @property
    def kva_per_kw(self) -> complex:
        """Drawn by a load. A generator gives the active power and draws the reactive power."""
        return complex(1, math.tan(math.acos(self.power_factor)))

    def values(self) -> list[Any]:
        return [value for name, value in vars(self).items() if name != "selection"]


def by_technology(adoptions: Sequence[Adoption]) -> dict[str, list[Adoption]]:
    """A customer follows the first table of each name that selects it."""
    names = sorted({adoption.name for adoption in adoptions})
    return {name: [a for a in adoptions if a.name == name] for name in names}


def shadowed(adoptions: Sequence[Adoption], grid: GridStore) -> list[Finding]:
    findings = []
    for tables in by_technology(adoptions).values():
        idle = set(range(1, len(tables)))
        for info in grid.parts:
            if idle:
                number = first_selecting([t.selection for t in tables], Labels(grid.part(info)))
                idle -= set(np.unique(number).tolist())
        problem, remedy = "earlier tables of this name take all its loads", "Put it before them"
        findings += [Finding(problem, remedy, file=tables[i].selection.place) for i in sorted(idle)]
    return findings


def id_keys(ids: Sequence[str]) -> np.ndarray:
    return np.frombuffer(b"".join(map(_hash, ids)), "<u8")


def draws(keys: np.ndarray, seed: int, technology: str) -> np.ndarray:
    """Return a uniform number in [0, 1) for each key, by the mixing function of SplitMix64."""
    mixed = keys ^ id_keys([f"{seed} {technology}"])
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((mixed ^ (mixed >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


def _hash(text: str) -> bytes:
    return hashlib.blake2b(text.encode(), digest_size=8).digest()


def read_adoption(section: Section, years: range, has_profiles: bool) -> Adoption:
    name = section.text("name", "", required=True)
    if name and not (name.replace("-", "").replace("_", "").isalnum() and name.isascii()):
        section.refuse("name", "cannot name a column", "Use letters, digits, - and _")
    if len(name) > 40:
        section.refuse("name", "is too long", "Use 40 characters at most")
    if ("load_kw" in section) == ("generation_kw" in section):
        section.error("", "needs one size", "Give either load_kw or generation_kw")
    if "generation_kw" in section and "coincidence_factor" in section:
        remedy = "Give generation_kw as the power at the common peak"
        section.error("coincidence_factor", "is for loads only", remedy)
    profiles = section.texts("profile")
    if has_profiles and not profiles:
        remedy = "Name a column of the profiles, or a list of them for the adopters to draw from"
        section.error("", "needs a profile, since the study has profiles", remedy)
    elif profiles and not has_profiles:
        section.error("profile", "has no use without profiles", 'Add profiles = "..." at the top')
    if has_profiles and "coincidence_factor" in section:
        remedy = "Give a mean profile, which has the coincidence in it, or a list of single ones"
        section.error("coincidence_factor", "cannot be combined with profiles", remedy)
    return Adoption(
        name.replace("-", "_").lower(),
        read_selection(section),
        _read_shares(section, years),
        section.number("load_kw", 0.0, 0),
        section.number("generation_kw", 0.0, 0),
        section.number("power_factor", 1.0, 0.1, 1),
        section.number("coincidence_factor", 1.0, 0, 1),
        profiles,
    )


def _read_shares(section: Section, years: range) -> tuple[float, ...]:
    """Straight lines between the years given, from 0 in the first year unless it is given."""
    example = "Write it as share = { 2030 = 0.2, 2050 = 0.8 }"
    if not isinstance(section.raw("share"), dict) or not section.raw("share"):
        section.error("share", "must give shares by year", example)
        return ()
    table, points = section.table("share"), {}
    for key in table.names():
        if key.isascii() and key.isdigit() and len(key) == 4:
            points[int(key)] = table.number(key, None, 0, 1)
        else:
            table.error(key, "is not a year", example)
    points = {year: share for year, share in sorted(points.items()) if share is not None}
    if list(points.values()) != sorted(points.values()):
        section.error("share", "falls", "Give the share that has adopted by each year, in all")
    if not points or min(points) > years[0]:
        points = {years[0]: 0.0} | points
    return tuple(np.interp(years, list(points), list(points.values())).tolist())
