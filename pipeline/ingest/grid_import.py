"""From a user's files to a grid store."""

import os
import uuid
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from ...data_schemas.errors import BALANCED_ONLY, PHASES_ONLY, InputError, StoreError
from ...data_schemas.grid import Grid
from ...data_schemas.stores import grid_store
from ...data_schemas.stores.files import Folder
from ...data_schemas.stores.grid_store import GridStore, PartInfo, StoredPart
from ...data_schemas.stores.groups import Group, GroupWriter, Variable
from ...data_schemas.stores.places import folder_at
from ...data_schemas.stores.roots import GRID, check_new_name, check_replaceable, store_kind
from ...kernels import hashing
from ..execution.progress import progress_bar
from ..execution.tasks import map_tasks, thread_count

if TYPE_CHECKING:
    from distributed import Client

    from ...data_schemas.validation import Validated
    from .parts import Partition

Place = str | os.PathLike[str]
KEPT_WARNINGS = 50


def import_grid(
    source: Any,
    grid: Place,
    *,
    mapping: Place | None = None,
    skip_invalid: bool = False,
    overwrite: bool = False,
    client: "Client | None" = None,
    progress: bool = False,
) -> GridStore:
    """Read and validate `source`, a file, a folder of tables or a pandapower net, into a store.

    Raise InputError, with nothing written, if the data has errors. With `skip_invalid`, leave out
    the smallest zone around each instead; every later summary lists those.
    """
    from ...data_schemas.formats import read_source
    from ...data_schemas.validation import validate

    with new_grid_store(grid, overwrite) as folder:
        with progress_bar("Checking", None, progress):
            validated = validate(read_source(source, mapping), hashing=hashing)
        valid, details = validated.grid, _warnings(validated)
        if skip_invalid and validated.count("error"):
            from .invalid_subsystems import without_invalid

            valid, skipped = without_invalid(validated)
            details |= skipped
        else:
            validated.raise_errors()
        parts = write_parts(valid, folder, client=client, progress=progress)
        grid_store.write_root(
            folder, parts, validated.grid.synthetic, details, validated.types, valid.own_columns
        )
    return GridStore(grid)


@contextmanager
def opened_grid(
    source: Any,
    beside: Folder,
    progress: bool = False,
    mapping: Place | None = None,
) -> Iterator[GridStore]:
    """Yield a grid store as it is, and anything else imported into a temporary one."""
    if isinstance(source, str | os.PathLike) and (
        folder_at(source).is_remote or store_kind(folder_at(source))
    ):
        source = GridStore(source)
    if isinstance(source, GridStore):
        if mapping is not None:
            raise InputError("A mapping applies to a workbook or a folder of tables only.")
        yield source
    else:
        temporary = beside.sibling(f"{uuid.uuid4().hex[:8]}.grid")
        try:
            yield import_grid(source, temporary.path, mapping=mapping, progress=progress)
        finally:
            temporary.remove()


def write_grid(grid: Grid, place: Place | Folder, overwrite: bool = False) -> GridStore:
    """Store a grid that is valid already."""
    with new_grid_store(place, overwrite) as folder:
        grid_store.write_root(
            folder, write_parts(grid, folder), grid.synthetic, {}, own_columns=grid.own_columns
        )
    return GridStore(place)


@contextmanager
def new_grid_store(place: Place | Folder, overwrite: bool) -> Iterator[Folder]:
    """Yield a folder to write in, which takes its place only once all has gone well."""
    target = folder_at(place)
    check_replaceable(target, GRID, overwrite)
    check_new_name(target, GRID)
    aside = target.sibling(f"{uuid.uuid4().hex[:8]}.partial")
    try:
        yield aside
        check_replaceable(target, GRID, overwrite)
        aside.move_over(target)
    except OSError as error:
        raise StoreError(f"{target} cannot be written: {error.strerror or error}.") from error
    finally:
        aside.remove()


def write_parts(
    grid: Grid,
    folder: Folder,
    prefix: str = "",
    client: "Client | None" = None,
    progress: bool = False,
    threads: int | None = None,
    always_cut: bool = False,
) -> list[PartInfo]:
    """Write the parts of a grid, with names that begin with `prefix`.

    The whole grid is needed only to find the parts, and then one column at a time.
    """
    import numpy as np

    from .parts import bring_neighbours_together, cut_into_parts

    threads = threads or thread_count()
    with ThreadPoolExecutor(threads) as pool, progress_bar("Partitioning", None, progress):
        for name, table in grid.tables.items():
            grid = grid.changed(
                name,
                **{column: table[column] for column in table.schema.bus_columns if column in table},
            )
        cut = cut_into_parts(grid, always_cut)
        list(pool.map(partial(bring_neighbours_together, grid, cut), range(len(cut.own_buses))))
    names = [f"{prefix}{number}" for number in range(len(cut.substations))]
    writers = [GroupWriter(folder / grid_store.PARTS / name) for name in names]
    with progress_bar("Writing", sum(len(grid[t].columns) for t in cut.rows), progress) as advance:
        _write_tables(grid, cut, writers, threads, advance)
    infos = [
        PartInfo(
            name,
            cut.substations[part],
            cut.own_buses[part],
            {table: len(rows[part]) for table, rows in cut.rows.items() if len(rows[part])},
            grid_store.tables_digest(writers[part].entries, cut.own_buses[part]),
            [names[other] for other in np.unique(cut.part["buses"][cut.ghosts(part)])],
            {"hv_grid": cut.hv_grid[part]} if cut.hv_grid[part] else {},
        )
        for part, name in enumerate(names)
    ]
    del cut
    work = sorted(zip(infos, writers, strict=True), key=lambda pair: -pair[0].buses)
    done = {}
    with progress_bar("Ordering", sum(info.buses for info in infos), progress) as advance:
        for info in map_tasks(_add_topology, work, client, threads):
            done[info.name] = info
            advance(info.buses)
    return [done[name] for name in names]


def _write_tables(
    grid: Grid,
    cut: "Partition",
    writers: list[GroupWriter],
    threads: int,
    advance: Callable[[int], None],
) -> None:
    from .scatter import Scatter

    def write_column(name: str, heading: str) -> None:
        table = grid[name]
        column, values = table.schema.by_name[heading], table.columns[heading]
        of_part = scatters[name].result().split(values)
        del values

        def write(part: int) -> None:
            mine = of_part(part)
            if column.references:
                mine = cut.local_references(part, name, column.references, mine)
            grid_store.write_column(writers[part], table.schema, column, mine)

        list(by_part.map(write, [part for part, rows in enumerate(cut.rows[name]) if len(rows)]))

    # One column is read while another is written. More at once would cost more memory.
    with ThreadPoolExecutor(threads) as by_part, ThreadPoolExecutor(min(threads, 2)) as by_column:
        scatters = {
            name: by_part.submit(Scatter, rows, len(grid[name])) for name, rows in cut.rows.items()
        }
        places = [(name, column) for name in cut.rows for column in grid[name].columns]
        for _ in by_column.map(lambda place: write_column(*place), places):
            advance(1)
    for writer in writers:
        writer.entries = dict(sorted(writer.entries.items()))


def _add_topology(work: tuple[PartInfo, GroupWriter]) -> PartInfo:
    from ..flow.requirements import phase_features
    from ..model.prepared import prepare
    from ..model.topology import DIMENSIONS, LAYOUT

    info, writer = work
    stored = StoredPart(info, Group(writer.folder, {"arrays": dict(writer.entries)}, info.owner))
    prepared = prepare(stored.grid, info.substations, info.buses, is_cut=bool(info.hv_grid))
    arrays = {
        name: Variable(dimensions, prepared.topology[name], "km" * name.endswith("_km"))
        for name, dimensions in DIMENSIONS.items()
    }
    layout = {name: prepared.topology[name] for name in LAYOUT}
    grid_store.finish_part(writer, info.digest, arrays, layout)
    radial = prepared.topology["radial"]
    features: Mapping[str, int] = {
        "subsystems": len(radial),
        "meshed_subsystems": int((~radial).sum()),
        "rows": len(prepared.topology["kept"]),
        "voltage_controls": prepared.voltage_controls,
        "dc_buses": int(stored.grid["buses"]["dc"][: info.buses].sum()),
        "tap_regulators": int(stored.grid["tap_regulators"]["in_service"].sum()),
        "capacitor_controls": int(stored.grid["capacitor_controls"]["in_service"].sum()),
        "inverters": len(prepared.inverters.element) if prepared.inverters else 0,
        **phase_features(stored.grid),
    }
    return replace(info, features={**features, **info.features})


def _warnings(validated: "Validated") -> dict[str, Any]:
    """Return the first warnings, and the places among them of those for one kind of solve."""
    first = validated.first_of_each_kind("warning")[:KEPT_WARNINGS]
    kept = [str(finding) for finding in first]
    if (more := validated.count("warning") - len(kept)) > 0:
        kept.append(f"... and {more:,} more warnings, which `feederflow check` lists.")
    only = {
        f"{code}_warnings": places
        for code in (BALANCED_ONLY, PHASES_ONLY)
        if (places := [at for at, finding in enumerate(first) if finding.code == code])
    }
    return {"warnings": kept, **only}
