"""Measure what is worked out when results are read: powers, feeders, totals and causes."""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path
from time import process_time
from typing import Any

from feederflow.pipeline import explain, solve, synthesize

from .harness import size


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--buses", type=size, default=200_000, help="of the synthetic grid")
    buses = arguments.parse_args().buses
    with tempfile.TemporaryDirectory() as work:
        grid = synthesize(Path(work) / "grid.zarr", buses=buses)
        results = solve(grid, Path(work) / "results.zarr")
        name = grid.substations[-1]
        low = results.customers(name).nlargest(1, "drop_percent").iloc[0]
        hub = {"add": "load", "load_id": "hub", "bus_id": low["bus_id"], "p_kw": 10}
        jobs: dict[str, Callable[[], Any]] = {
            "branches of one substation": lambda: results.branches(name),
            "customers of one feeder": lambda: results.customers(feeder=low["feeder_id"]),
            "explain a customer": lambda: explain(results, customer=low["load_id"]),
            "what if a load is added": lambda: results.what_if(name, hub),
            "all transformers": results.transformers,
            "all bottlenecks": lambda: results.table("bottlenecks"),
            "summary by area": lambda: results.summary(by="area"),
        }
        print(f"{buses:,} buses, {grid.part_of(name).buses:,} in the substation. CPU seconds:")
        for label, job in jobs.items():
            print(f"  {label:<28}{min(_cpu_s(job) for _ in range(2)):8.3f}")


def _cpu_s(job: Callable[[], Any]) -> float:
    start_s = process_time()
    job()
    return process_time() - start_s


if __name__ == "__main__":
    main()
