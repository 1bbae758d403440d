"""Whether a stored grid fits a balanced or an unbalanced solve. Import counts what decides it."""

from ...data_schemas.errors import InputError
from ...data_schemas.grid import Grid
from ...data_schemas.stores.grid_store import GridStore
from .settings import SolveSettings

UNBALANCED, MISSING = "unbalanced_elements", "missing_zero_sequence"
# A solve with phases takes as long as this many balanced ones.
SOLVE_COST = 4.0


def phase_features(grid: Grid) -> dict[str, int]:
    from ..model.conductors import unbalanced_elements
    from ..model.phases.zero_sequence import count_missing

    unbalanced = sum(int(rows.sum()) for *_, rows in unbalanced_elements(grid))
    return {UNBALANCED: unbalanced, MISSING: count_missing(grid)}


def require_phases_fit(grid: GridStore, settings: SolveSettings) -> None:
    """Raise InputError with the names of what stands in the way of a job with these settings."""
    if settings.phases and (dc := sum(info.features.get("dc_buses", 0) for info in grid.parts)):
        raise InputError(f"This grid has {dc:,} DC buses, which have no phases. Solve it without.")
    if settings.assume_zero_sequence:
        return
    feature = MISSING if settings.phases else UNBALANCED
    if not (parts := [info for info in grid.parts if info.features.get(feature)]):
        return
    from ..model.conductors import require_balanced
    from ..model.phases.zero_sequence import require_zero_sequence

    first = grid.part(parts[0]).grid
    if feature == UNBALANCED:
        require_balanced(first)
    require_zero_sequence(first, sum(info.features[MISSING] for info in parts[1:]))
