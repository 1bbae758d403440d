"""Outages with their restoration plans, and the best open points."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...data_schemas.errors import InputError
from ..analyses.outages.analysis import Outages
from ..analyses.reconfigure.analysis import Reconfigure
from .results import Place, Results, store_of
from .runs import read_input, run_analysis


def outages(
    source: Any,
    results: Place,
    *,
    switchable: str | None = None,
    max_ties: int | None = None,
    emergency_loading_percent: float | None = None,
    emergency_drop_percent: float | None = None,
    emergency_overvoltage_pu: float | None = None,
    worsening_percent: float | None = None,
    effort: float | None = None,
    reliability: Mapping[str, float] | None = None,
    **options: Any,
) -> Results:
    """Fail each MV section and transformer, and find the switching that restores supply.

    `source` is a grid as for `solve`, or a study, whose table `[outages]` the arguments replace.
    The other options are `scenario`, `limits`, `mapping` and the run options of `solve`. The
    answers are the tables "outages" and "switching".
    """
    settings = {
        "switchable": switchable,
        "max_ties": max_ties,
        "emergency_loading_percent": emergency_loading_percent,
        "emergency_drop_percent": emergency_drop_percent,
        "emergency_overvoltage_pu": emergency_overvoltage_pu,
        "worsening_percent": worsening_percent,
        "effort": effort,
        "reliability": reliability,
    }
    return run_analysis(Outages, source, results, settings, **options)


def reconfigure(
    source: Any,
    results: Place,
    *,
    switchable: str | None = None,
    max_actions: int | None = None,
    effort: float | None = None,
    grid_out: Place | None = None,
    **options: Any,
) -> Results:
    """Move the MV open points to remove violations, and then to lower the losses.

    The results are the load flow with the new open points, and the table "switching". `grid_out`
    is a new folder for the changed grid's tables. The other options are those of `outages`.
    """
    if grid_out is not None:
        _require_one_grid(source, Path(grid_out), options.get("scenario"))
    settings = {"switchable": switchable, "max_actions": max_actions, "effort": effort}
    found = run_analysis(Reconfigure, source, results, settings, **options)
    if grid_out is not None:
        _write_grid(found, Path(grid_out))
    return found


def _require_one_grid(source: Any, folder: Path, scenario: str | None) -> None:
    """Refuse before the run what would fail after it."""
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder} exists already. Name a new folder for the changed grid.")
    study, _ = read_input(source, {Reconfigure.name: {}}, Reconfigure, scenario=scenario)
    if len(study.scenarios) > 1:
        raise InputError(
            "Each scenario gets open points of its own, and only one grid can be written. Choose "
            f"one, as in --scenario {study.scenarios[0].name}."
        )


def _write_grid(results: Results, folder: Path) -> None:
    from ...data_schemas.formats.tables_out import Piece, write_tables
    from ..results.states import scenario_part

    store, (scenario,) = store_of(results), results.scenarios
    parts = store.grid.parts
    columns: dict[str, set[str]] = {}
    for info in parts:
        for name, table in scenario_part(store, scenario, info).grid.tables.items():
            columns.setdefault(name, set()).update(table.columns)
    pieces = (Piece(scenario_part(store, scenario, info).grid, info.buses) for info in parts)
    write_tables(pieces, folder, "csv", columns)
