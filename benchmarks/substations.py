"""Measure `solve` of substations under an HV grid, and of very many tiny ones."""

from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from .harness import Bench, Command, feederflow, parser, run, size

KINDS = ("ideal", "regulated", "joined")
FEEDERS, BUSES_PER_FEEDER = 5000, 40


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--buses", type=size, default=24_000_000, help="of the countries")
    options = arguments.parse_args()
    bench, buses = Bench("substations", options), options.buses

    def solve(name: str, grid: Path) -> Command:
        results = bench.work / "results.zarr"
        return Command(name, feederflow("solve", grid, results), results)

    def synth(kind: str, path: Path) -> None:
        run(feederflow("synth", path, "--buses", buses, "--substations", kind))

    try:
        grids = {k: bench.prepared(f"{k}-{buses}.zarr", partial(synth, k)) for k in KINDS}
        bench.compare("solve", buses, [solve(*pair) for pair in grids.items()], "regulated")
        grids = {
            f"{count:,} substations": bench.prepared(f"tiny-{count}.zarr", partial(_tiny, count))
            for count in (2, FEEDERS)
        }
        commands = [solve(*pair) for pair in grids.items()]
        bench.compare("solve, tiny", FEEDERS * BUSES_PER_FEEDER, commands, "2 substations")
    finally:
        bench.finish()


def _tiny(substations: int, store: Path) -> None:
    """Import the same LV feeders, shared out over so many sources."""
    feeder, place = np.divmod(np.arange(FEEDERS * BUSES_PER_FEEDER), BUSES_PER_FEEDER)
    ids, sources = np.char.add("B", np.arange(len(place)).astype(str)), np.arange(substations)
    busbars = np.char.add("S", sources.astype(str))
    start = np.where(place == 0, busbars[feeder % substations], np.roll(ids, 1))
    cable = {"length_km": 0.01, "r_ohm_per_km": 0.2, "x_ohm_per_km": 0.08, "rating_a": 200.0}
    tables = {
        "buses": {"bus_id": np.append(busbars, ids), "nominal_kv": 0.4},
        "sources": {"source_id": busbars, "bus_id": busbars},
        "lines": {"line_id": ids, "from_bus": start, "to_bus": ids, **cable},
        "loads": {"load_id": ids[::2], "bus_id": ids[::2], "p_kw": 1.0},
    }
    folder = store.with_name(f"tiny-{substations}-tables")
    folder.mkdir(exist_ok=True)
    for name, columns in tables.items():
        values = np.broadcast_arrays(*columns.values())
        pq.write_table(
            pa.table(dict(zip(columns, values, strict=True))), folder / f"{name}.parquet"
        )
    run(feederflow("import", folder, store))


if __name__ == "__main__":
    main()
