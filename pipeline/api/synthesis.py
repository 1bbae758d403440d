"""A synthetic country as a grid store, and the demo that solves one."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...data_schemas.errors import InputError
from ...data_schemas.stores import grid_store
from ...data_schemas.stores.files import Folder
from ...data_schemas.stores.grid_store import GridStore, PartInfo
from ...data_schemas.stores.places import folder_at
from ...data_schemas.stores.roots import GRID, RESULTS, check_replaceable, store_kind
from ..execution.progress import progress_bar
from ..execution.tasks import map_tasks, thread_count
from ..ingest.grid_import import new_grid_store, write_parts
from .load_flow import solve
from .results import Results

if TYPE_CHECKING:
    from distributed import Client

DEMO_REPORT = "report.html"


def synthesize(
    grid: str | os.PathLike[str],
    *,
    buses: int = 1_000_000,
    seed: int = 1,
    substations: str = "ideal",
    overwrite: bool = False,
    client: "Client | None" = None,
    progress: bool = False,
) -> GridStore:
    """Write a Dutch-style country of about `buses` buses, piece by piece.

    Its `substations` are "ideal" busbars, or "regulated" by the tap changer of a transformer.
    Those that are "joined" are regulated too, and hang under one 150 kV grid.
    """
    from ..ingest.synthetic import plan_country

    pieces = list(enumerate(plan_country(buses, seed, substations)))
    written: dict[int, list[PartInfo]] = {}
    with (
        new_grid_store(grid, overwrite) as folder,
        progress_bar("Making the grid", len(pieces), progress) as advance,
    ):
        for number, parts in map_tasks(
            partial(_write_piece, folder), pieces, client, thread_count()
        ):
            written[number] = parts
            advance(1)
        parts = [info for number in sorted(written) for info in written[number]]
        grid_store.write_root(folder, parts, True, {})
    return GridStore(grid)


def demo(
    out: str | os.PathLike[str] = "feederflow-demo",
    *,
    buses: int = 1_000_000,
    client: "Client | None" = None,
    progress: bool = False,
) -> Results:
    """Make a synthetic grid in the folder `out`, solve it on a local Dask cluster, and report."""
    from .report import report

    grid, results = Path(out) / "grid.zarr", Path(out) / "results.zarr"
    check_replaceable(folder_at(grid), GRID, overwrite=True)
    check_replaceable(folder_at(results), RESULTS, overwrite=True)
    for path, inside in ((grid, grid), (results, results / "grid")):
        if store_kind(folder_at(inside)) and not GridStore(inside).synthetic:
            raise InputError(f"{path} is not from a demo. Choose another folder with --out.")
    synthesize(grid, buses=buses, overwrite=True, client=client, progress=progress)
    where: dict[str, Any] = {"client": client} if client else {"cluster": "local"}
    solved = solve(grid, results, overwrite=True, progress=progress, **where)
    report(solved, Path(out) / DEMO_REPORT, client=client, progress=progress)
    return solved


def _write_piece(folder: Folder, piece: tuple[int, Any]) -> tuple[int, list[PartInfo]]:
    from ..ingest.synthetic import make_piece

    number, spec = piece
    is_joined = bool(spec.hv_places_km)
    parts = write_parts(make_piece(spec), folder, f"{number}-", threads=1, always_cut=is_joined)
    if not (is_joined and number):
        return number, parts
    # Each piece has the whole HV grid, as its first part. The country keeps that of one piece.
    copy, *parts = parts
    (folder / grid_store.PARTS / copy.name).remove()
    return number, [
        replace(info, neighbours=["0-0" if name == copy.name else name for name in info.neighbours])
        for info in parts
    ]
