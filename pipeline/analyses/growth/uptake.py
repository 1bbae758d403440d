"""What the customers of one case adopt: in which year, with what power, on which profile."""

from dataclasses import dataclass

import numpy as np

from ....data_schemas.results import BUILT_IN
from ....data_schemas.stores.results_store import PartResult
from ....kernels.arrays import Complex, Real
from ....kernels.coincidence import rusck_kw
from ...studies.cases import Case
from ...studies.demand import Extra
from .adoption import Adoption, by_technology, draws, id_keys
from .settings import GrowthSettings


@dataclass(frozen=True)
class Uptake:
    """One technology by load: the year of adoption (NaN for none), and what is drawn from then on.

    `profile` has a name for each load, in a study with profiles.
    """

    year: Real
    mean_kva: Complex
    spread_kva: Complex
    profile: np.ndarray

    def by(self, year: int) -> Extra:
        adopted = self.year <= year
        return Extra(self.mean_kva * adopted, self.spread_kva * adopted)


def find_uptakes(growth: GrowthSettings, case: Case) -> dict[str, Uptake]:
    keys = id_keys([n for p in case.assets.parts for n in p.grid["loads"].strings("load_id")])
    return {
        name: _uptake(growth, case, tables, keys)
        for name, tables in by_technology(growth.adoptions).items()
    }


def enter_adoptions(result: PartResult, uptakes: dict[str, Uptake]) -> None:
    years = {f"adopts_{name}_year": uptake.year for name, uptake in uptakes.items()}
    result.arrays |= BUILT_IN.variables(years)


def _uptake(growth: GrowthSettings, case: Case, tables: list[Adoption], keys: np.ndarray) -> Uptake:
    number = case.assets.first_selecting([table.selection for table in tables])
    number[~case.prepared.is_customer] = -1
    draw, year = draws(keys, growth.seed, tables[0].name), np.full(len(keys), np.nan)
    # A customer whose draw is above every share gets the place after the last year.
    year_at = np.append(growth.years, np.nan)
    mean_kva, spread_kva, fed_kva = np.zeros((3, len(keys)), np.complex128)
    profile = np.full(len(keys), "", object)
    for index, table in enumerate(tables):
        mine = number == index
        year[mine] = year_at[np.searchsorted(table.shares, draw[mine], "right")]
        mean_kw, spread_kw = rusck_kw(np.array(table.load_kw), np.array(table.coincidence_factor))
        mean_kva[mine], spread_kva[mine] = mean_kw * table.kva_per_kw, spread_kw * table.kva_per_kw
        fed_kva[mine] = table.generation_kw * table.kva_per_kw.conjugate()
        if names := table.profiles:
            choice = draws(keys[mine], growth.seed, f"{table.name} profile") * len(names)
            profile[mine] = np.array(names, object)[choice.astype(int)]
    fed_kva *= case.assets.factor(case.scenario, "loads", "generation_scale")
    return Uptake(year, mean_kva * case.load_scale - fed_kva, spread_kva * case.load_scale, profile)
