"""Comparing two results."""

from dataclasses import replace

from ...data_schemas.errors import InputError
from ..flow.settings import require_number
from ..results.comparison import StoreComparison, scenario_pairs
from ..results.scope import Scope
from .results import MARGIN, Comparison, Place, Results, open_results, store_of


def compare(
    old: Place | Results,
    new: Place | Results,
    *,
    substation: str | None = None,
    old_scenario: str | None = None,
    new_scenario: str | None = None,
    margin: float = MARGIN,
    feeder: str | None = None,
    transformer: str | None = None,
) -> Comparison:
    """Return the problems that are new, worse or resolved in `new`, matched by their assets' ids.

    Scenarios are matched by name, unless each store has just one or you name them. A problem is
    worse if it grew by more than `margin` percentage points, lasts longer or comes sooner.
    """
    require_number("The margin", margin, 0)
    before, after = open_results(old), open_results(new)
    stores = store_of(before), store_of(after)
    if substation is not None and substation not in stores[0].grid.substations:
        stores[1].grid.part_of(substation)
    scope = Scope(substation, feeder, transformer)
    if scope.zones:
        try:
            scope = replace(scope, substation=scope.home(stores[1]))
        except InputError:
            scope = replace(scope, substation=scope.home(stores[0]))
    pairs = scenario_pairs(*stores, old_scenario, new_scenario)
    return Comparison(before, after, StoreComparison(*stores, pairs, scope, margin))
