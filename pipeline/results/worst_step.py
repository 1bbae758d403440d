"""The load flow of one step of a time series, solved again from what the results have stored."""

from dataclasses import fields

import numpy as np

from ...data_schemas.errors import InputError
from ..flow.assessment import assess
from ..flow.settings import Limits, SolveSettings
from ..flow.solver import solve_prepared
from ..model.powers import Scale
from ..series.profile_store import Multipliers, stored_times_s
from ..series.profile_uses import find_uses
from .states import State

#: In percentage points: how closely the step must give what the series has stored.
AGREEMENT = 1e-3


def worst_step(state: State, quantity: str, row: int) -> tuple[State, float]:
    """Return the state, and the time, at which one row's "drop" or "loading" was highest."""
    store, time_s = state.store, float(state[f"max_{quantity}_time"][row])
    if np.isnan(time_s):
        return state, time_s
    recorded = store.attributes["settings"]
    if store.analysis == "series":
        uses = find_uses(state.prepared.grid, recorded["series"]["default_profiles"])
        step = int(np.searchsorted(stored_times_s(store.folder), time_s))
        (factor,) = Multipliers(store.folder, uses.names).between(step, step + 1)
        prepared = state.prepared.with_scale(Scale(factor[uses.active], factor[uses.reactive]))
        names = (field.name for field in fields(SolveSettings) if field.name != "limits")
        settings = SolveSettings(**{name: recorded[name] for name in names if name in recorded})
        result = assess(solve_prepared(prepared, settings), Limits(**state.limits))
        arrays = {name: np.asarray(array.values) for name, array in result.arrays.items()}
        found, stored = arrays[f"{quantity}_percent"][row], state[f"max_{quantity}_percent"][row]
        if abs(found - stored) <= AGREEMENT:
            return state.at(prepared, arrays), time_s
    raise InputError(
        f"The worst step of {store.folder} cannot be solved again from its profiles alone, as "
        "with growth, devices, batteries or taps that stay. Explain a study without those."
    )
