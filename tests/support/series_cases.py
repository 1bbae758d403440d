"""Grids with profiles, and the statistics of a time series worked out one load flow at a time."""

import numpy as np
import pandas as pd
from feederflow import pipeline

from support.grids import random_tables, write_csv

START = pd.Timestamp("2025-01-06", tz="UTC")


def times(steps, minutes=15):
    return pd.date_range(START, periods=steps, freq=f"{minutes}min")


def write_profiles(path, minutes=15, **profiles):
    steps = len(next(iter(profiles.values())))
    time = [moment.isoformat() for moment in times(steps, minutes)]
    pd.DataFrame({"time": time, **profiles}).to_csv(path, index=False)
    return path


def with_profiles(seed, steps, **options):
    """Return a random grid whose elements have profiles, also for reactive power, or have none."""
    tables, rng = random_tables(seed, **options), np.random.default_rng(seed)
    for row in tables["loads"] + tables["generators"]:
        row["profile"] = rng.choice(["a", "b", "c", None])
        row["q_profile"] = rng.choice(["c", None, None])
    return tables, {name: rng.uniform(-0.3, 2.5, steps) for name in "abc"}


def at_step(tables, profiles, step):
    """Return the tables with one step's powers."""

    def scaled(row):
        p, q = row.get("profile"), row.get("q_profile") or row.get("profile")
        return row | {
            "p_kw": row["p_kw"] * (profiles[p][step] if p else 1),
            "q_kvar": row.get("q_kvar", 0) * (profiles[q][step] if q else 1),
        }

    return tables | {name: [*map(scaled, tables.get(name, []))] for name in ("loads", "generators")}


def run_series(folder, tables, profiles, minutes=15, run=None, **keys):
    """Run a study in `folder`, in which the grid and the profiles are written once."""
    if not (folder / "grid").exists():
        write_csv(folder / "grid", tables)
        write_profiles(folder / "profiles.csv", minutes, **profiles)
    study = {"grid": folder / "grid", "profiles": folder / "profiles.csv", **keys}
    number = len(list(folder.glob("*.zarr")))
    return pipeline.study(study, folder / f"{number}.zarr", **(run or {}))


def assert_same(ours, theirs, atol):
    """Compare all tables. The time of an extreme that hardly stands out may differ."""
    for table in ("buses", "branches", "customers", "substations"):
        a, b = getattr(ours, table)(), getattr(theirs, table)()
        names = [n for n in a.columns if not n.endswith("_time") and n != "iterations"]
        pd.testing.assert_frame_equal(a[names], b[names], atol=atol, rtol=1e-7, obj=table)
