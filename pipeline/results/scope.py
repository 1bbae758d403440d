"""The piece of a grid that a reader asks for: a substation, a feeder or a transformer's LV grid."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...data_schemas.errors import InputError
from ...data_schemas.stores.results_store import ResultsStore

if TYPE_CHECKING:
    from .states import State


@dataclass(frozen=True)
class Scope:
    """Rows must lie in all that is named. With nothing named, that is the whole grid."""

    substation: str | None = None
    feeder: str | None = None
    transformer: str | None = None

    @property
    def zones(self) -> dict[str, str]:
        """The feeder and the transformer that are named, by their columns."""
        named = {"feeder_id": self.feeder, "transformer_id": self.transformer}
        return {column: str(name) for column, name in named.items() if name is not None}

    def __str__(self) -> str:
        return ", ".join(f"{k} {name}" for k, name in vars(self).items() if name is not None)

    def rows(self, state: "State", dimension: str) -> np.ndarray:
        """Return which of a state's rows lie in it."""
        of_substation = state.substations(dimension)
        inside = np.ones(len(of_substation), np.bool_)
        if self.substation is not None:
            inside &= of_substation == state.assets.prepared.substations.index(self.substation)
        for column, name in self.zones.items():
            inside &= np.isin(state.zones(column, dimension), _named(state, name))
        return inside

    def states(self, store: ResultsStore, scenario: str) -> Iterator["State"]:
        """Yield the states of a scenario that have any of its rows."""
        from .states import State, states

        if not self.zones:
            yield from states(store, scenario, self.substation)
            return
        from ..model.supply_zones import has_branch
        from .states import scenario_part

        # Two kinds of branch may share an id, so all parts are searched.
        seen: set[str] = set()
        for info, _ in store.parts(scenario, self.substation):
            grid = scenario_part(store, scenario, info).grid
            is_near = self.substation is not None or has_branch(grid, [*self.zones.values()][-1])
            if is_near and info.name not in seen:
                state = State(store, scenario, info)
                seen.update(state.groups)
                if self.rows(state, "branch").any():
                    yield state

    def home(self, store: ResultsStore, scenario: str | None = None) -> str | None:
        """Return the substation that it lies in, and refuse a zone that the results do not have."""
        if not self.zones:
            return self.substation
        names = store.scenarios if scenario is None else [scenario]
        for state in (state for name in names for state in self.states(store, name)):
            column = [*self.zones][-1]
            rows = self.rows(state, "branch")
            own = rows & (state.zones(column, "branch") == np.arange(len(rows)))
            number = state.substations("branch")[own if own.any() else rows][0]
            return state.assets.prepared.substations[int(number)]
        raise InputError(
            f"These results have no {self}. A feeder is named by its first branch, and a "
            "transformer must supply LV. The tables feeders and transformers list them."
        )


WHOLE_GRID = Scope()


def _named(state: "State", name: str) -> np.ndarray:
    from ...data_schemas.arrow import pc, to_mask

    return np.flatnonzero(to_mask(pc.equal(state.branch_ids, name)))
