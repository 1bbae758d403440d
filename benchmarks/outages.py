"""Measure `outages` and `reconfigure` on a country, and the same load flows in power-grid-model."""

import time
from pathlib import Path

import numpy as np
from feederflow.pipeline import convert, open_results
from power_grid_model import PowerGridModel, initialize_array
from power_grid_model.utils import json_deserialize_from_file

from .harness import Bench, Command, feederflow, parser, run, size

SAMPLE = 8


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--buses", type=size, default=24_000_000)
    options = arguments.parse_args()
    bench = Bench("outages", options)
    grid = bench.prepared(
        f"outages-{options.buses}.zarr",
        lambda path: run(feederflow("synth", "--buses", options.buses, path)),
    )
    try:
        for job in ("reconfigure", "outages"):
            out = bench.work / f"{job}.zarr"
            argv = feederflow(job, grid, out, "--workers", options.workers)
            row = bench.compare(job, options.buses, [Command("feederflow", argv, out)])[
                "feederflow"
            ]
            if job == "outages":
                found = open_results(out).table("outages")
                each_s = _peer_cpu_s(grid, found.substation_id.iloc[-1], bench.work / "sample.json")
                peer_s = each_s * int(found.load_flows.sum())
                row.notes |= {
                    "outages": len(found),
                    "load_flows": int(found.load_flows.sum()),
                    "peer_cpu_s_scaled": peer_s,
                    "cpu_speedup": peer_s / min(each.cpu_s for each in row.runs),
                }
    finally:
        bench.finish()


def _peer_cpu_s(grid: Path, substation: str, file: Path) -> float:
    """Return the processor time of one state in a batch that opens one MV line after another."""
    convert(grid, file, substation=substation, overwrite=True)
    data = json_deserialize_from_file(file)
    nodes, lines = data["node"], data["line"]
    in_mv = lines["id"][np.isin(lines["from_node"], nodes["id"][nodes["u_rated"] > 1000])]
    update = initialize_array("update", "line", (SAMPLE, 1))
    update["id"][:, 0] = np.random.default_rng(0).choice(in_mv, SAMPLE)
    update["from_status"] = 0
    model, start = PowerGridModel(data), time.process_time()
    model.calculate_power_flow(
        calculation_method="iterative_current",
        update_data={"line": update},
        max_iterations=100,
        output_component_types=["node", "line", "transformer"],
        continue_on_batch_error=True,
    )
    return (time.process_time() - start) / SAMPLE


if __name__ == "__main__":
    main()
