"""Capacities year by year, as load grows and technologies are adopted."""

from ....data_schemas.stores.results_store import PartResult
from ...studies.cases import Case
from ...studies.demand import Demand
from ..growth.settings import GrowthSettings
from ..growth.uptake import enter_adoptions, find_uptakes
from .schema import SCHEMA
from .settings import DIRECTIONS, CapacitySettings
from .survey import CUSTOMERS, Survey


def run_years(growth: GrowthSettings, settings: CapacitySettings, case: Case) -> PartResult:
    """Return the last year's results, with each customer's capacities in every year."""
    uptakes, columns, last = find_uptakes(growth, case), {}, growth.years[-1]
    with Demand(case, growth.rules) as demand:
        flow = demand.load_flow(growth.load_factor(last), [u.by(last) for u in uptakes.values()])
        survey = Survey(flow, case.settings, settings)
        answers = survey.answers(flow)
        for year in growth.years:
            own = answers
            if year != last:
                extras = [uptake.by(year) for uptake in uptakes.values()]
                then = demand.load_flow(growth.load_factor(year), extras)
                own = survey.answers(then, only_customers=True)
            for direction in DIRECTIONS:
                columns[f"{direction}_capacity_in_{year}_kw"] = own[CUSTOMERS, direction].kw
                columns[f"{direction}_limit_in_{year}"] = own[CUSTOMERS, direction].limit
    result = demand.note(survey.result(flow, answers))
    result.arrays |= SCHEMA.variables(columns)
    enter_adoptions(result, uptakes)
    return result
