"""Answer connection requests on the grid and the settings of finished capacities."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...data_schemas.arrow import pc
from ...data_schemas.errors import InputError
from ...data_schemas.stores.results_store import ResultsStore
from ..analyses.capacity.analysis import Capacity
from ..analyses.capacity.queue import Queue
from ..analyses.capacity.settings import DIRECTIONS
from ..analyses.snapshot.analysis import Snapshot
from ..results.explanation import state_with
from ..results.states import State
from ..studies.sections import Section
from .what_if import recorded_study


def try_requests(
    store: ResultsStore,
    requests: Sequence[Mapping[str, Any]],
    scenario: str | None,
    substation: str | None,
) -> list[dict[str, Any]]:
    """Return a row for each request."""
    if store.analysis != Capacity.name:
        raise InputError("Requests are tried on the results of `capacity`. Run that first.")
    if not store.complete:
        raise InputError(f"{store.folder} is unfinished. Finish it with --resume, and try again.")
    if scenario is None and len(store.scenarios) > 1:
        raise InputError(f"Choose a scenario, as in scenario={store.scenarios[0]!r}.")
    number = 0 if scenario is None else store.scenario_number(scenario)
    study, scenario = recorded_study(store, number), store.scenarios[number]
    analysis = study.analysis
    assert isinstance(analysis, Capacity)
    if not isinstance(analysis.demand, Snapshot) or analysis.demand.rules:
        raise InputError(
            "Requests cannot be tried with growth, profiles or coincidence. Run `capacity` on a "
            "study without those."
        )
    queues: list[tuple[State, Queue]] = []
    rows = []
    for customer, direction, kw in _read(requests):
        known = (pair for pair in queues if _row(pair[0], customer) >= 0)
        if (pair := next(known, None)) is None:
            state = state_with(store, ("loads",), customer, scenario, substation, "customer")
            queues.append(pair := (state, Queue(state.prepared, study.settings, analysis.own)))
        answer = pair[1].request(_row(pair[0], customer), direction, kw)
        rows.append({"load_id": customer, "direction": direction, "requested_kw": kw} | answer)
    return rows


def _row(state: State, customer: str) -> int:
    return pc.index(state.ids("loads"), customer).as_py()


def _read(requests: Sequence[Mapping[str, Any]]) -> list[tuple[str, str, float]]:
    root, found = Section({"request": requests}, "try_requests", Path.cwd()), []
    for section in root.tables("request"):
        customer = section.text("customer", "", required=True)
        sizes = {name: section.number(f"{name}_kw", 0.0, 0) for name in DIRECTIONS}
        given = [name for name in DIRECTIONS if f"{name}_kw" in section]
        if len(given) != 1:
            section.error("", "needs one size", "Give either load_kw or generation_kw")
        found += [(customer, name, sizes[name]) for name in given]
    if findings := root.findings():
        raise InputError(findings)
    return found
