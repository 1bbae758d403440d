"""Grids with profiles, and the statistics of a time series worked out one load flow at a time."""

import numpy as np
import pandas as pd
from feederflow import pipeline

from support.grids import feeders, random_tables, write_csv

START = pd.Timestamp("2025-01-06", tz="UTC")
# The load at the nose of the curve of `feeders`: 10 kV through 2 + 1j ohm.
NOSE_KW = 1e5 / (2 * (2 + 5**0.5))


def voltage_pu(p_kw):
    """The closed form for one of `feeders`."""
    half = 0.5 - 2 * np.asarray(p_kw) / 1e5
    return np.sqrt(half + np.sqrt(half**2 - 5 * (np.asarray(p_kw) / 1e5) ** 2))


def load_kw(v_pu):
    """Its inverse, for a drop."""
    return 1e5 * v_pu * (np.sqrt(5 - v_pu**2) - 2 * v_pu) / 5


def own_profiles(*loads_kw):
    """Feeders with a load of 1 kW each, and profiles in kW."""
    tables = feeders(*[1] * len(loads_kw))
    for number, row in enumerate(tables["loads"]):
        row["profile"] = f"p{number}"
    return tables, {f"p{number}": np.asarray(kw, float) for number, kw in enumerate(loads_kw)}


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
