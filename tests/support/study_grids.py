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


def town():
    """Two coupled busbars, each with a feeder to a transformer, and columns of the user's own."""
    kv = dict.fromkeys(("bar1", "bar2", "mv1", "mv2"), 10)
    kv |= dict.fromkeys(("lv1", "baker", "school", "lv2", "farm"), 0.4)
    place = dict.fromkeys(("mv1", "lv1", "baker", "school"), "Vale")
    place |= dict.fromkeys(("mv2", "lv2", "farm"), "Hill")
    buses = [{"bus_id": b, "nominal_kv": kv[b], "municipality": place.get(b)} for b in kv]
    buses[3] |= {"longitude": 6.1, "latitude": 52.0}
    plate = {"rating_kva": 250, "hv_kv": 10, "lv_kv": 0.4, "uk_percent": 4, "load_loss_kw": 3}
    old = {"Year laid": 1965, "status": "old", "closed": "no"}
    powers = {"mill": ("mv1", 800), "baker": ("baker", 60), "school": ("school", 90)}
    powers |= {"farm": ("farm", 20), "office": ("bar2", 10)}
    return {
        "buses": buses,
        "sources": [{"source_id": "town", "bus_id": "bar1"}],
        "switches": [{"switch_id": "coupler", "from_bus": "bar1", "to_bus": "bar2", "closed": 1}],
        "lines": [
            line("north", "bar1", "mv1", km=5, rating_a=300),
            line("south", "mv2", "bar2", km=3, rating_a=300),
            line("tie", "mv1", "mv2", rating_a=300, to_closed=False),
            line("high", "lv1", "baker", km=0.1, rating_a=200, **old),
            line("lane", "school", "baker", km=0.5, rating_a=200),
            line("track", "lv2", "farm", km=0.2, rating_a=200),
        ],
        "transformers": [
            {"transformer_id": f"T{k}", "hv_bus": f"mv{k}", "lv_bus": f"lv{k}"}
            | plate
            | {"vector_group": "Dyn5"}
            for k in (1, 2)
        ],
        "loads": [
            {"load_id": name, "bus_id": bus, "p_kw": p_kw, "meter": "007"}
            for name, (bus, p_kw) in powers.items()
        ],
    }
