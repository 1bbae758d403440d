"""Grids and short cuts for the tests of studies."""

import copy
import uuid

import pandas as pd
from feederflow.pipeline import study
from feederflow.pipeline.ingest.grid_import import write_grid

from support.grids import line, small_grid

TABLE = {"line": "lines", "switch": "switches"}


def stored(tables, place):
    return write_grid(small_grid(**tables), place)


def with_changes(tables, changes):
    tables = copy.deepcopy(tables)
    for change in changes:
        (asset, name), *values = change.items()
        rows = tables[TABLE.get(asset, f"{asset}s")]
        next(row for row in rows if row[f"{asset}_id"] == name).update(values)
    return tables


def chain():
    """Three substations in a row, each with a feeder, and open switches between the feeders."""
    names = "ABC"
    return {
        "buses": [{"bus_id": f"{n}{k}", "nominal_kv": 10} for n in names for k in range(2)],
        "sources": [{"source_id": n, "bus_id": f"{n}0"} for n in names],
        "lines": [line(n, f"{n}0", f"{n}1", km=10, rating_a=100) for n in names],
        "switches": [
            {"switch_id": a + b, "from_bus": f"{a}1", "to_bus": f"{b}1", "closed": False}
            for a, b in ("AB", "BC")
        ],
        "loads": [{"load_id": n, "bus_id": f"{n}1", "p_kw": 500} for n in names],
    }


def run(folder, tables, keys=None, **options):
    """Store the tables and run a study of them, both under new names."""
    name = uuid.uuid4().hex[:8]
    grid = stored(tables, folder / f"{name}.grid")
    return study({"grid": grid, **(keys or {})}, folder / f"{name}.zarr", **options)


def assert_equal_results(ours, theirs):
    for table in ("buses", "branches", "customers", "substations"):
        frames = getattr(ours, table)(), getattr(theirs, table)()
        pd.testing.assert_frame_equal(*frames, check_exact=True)
