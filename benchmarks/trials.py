"""Times "change something, solve again, check the limits" in a process that is running already.

The grid is one feeder of `bushy.py`, with an open tie between two of its branches. The peer is
power-grid-model, which gets the same change as an update of its model and solves again.
"""

import argparse
import sys
from collections.abc import Callable
from dataclasses import replace
from statistics import median
from time import perf_counter

import numpy as np
import pyarrow as pa
from feederflow.data_schemas.grid import Grid
from feederflow.pipeline.flow.settings import SolveSettings
from feederflow.pipeline.flow.solver import Solver
from feederflow.pipeline.model.prepared import Prepared, prepare
from feederflow.pipeline.model.zones import switched

from . import bushy
from .harness import size

SETTINGS = SolveSettings()


def feeder(buses: int) -> Grid:
    """Return one feeder with an open tie as its last line, and a tap changer on each unit."""
    grid = bushy.make_substation(1, buses, 0.0)
    lines, units = grid["lines"], len(grid["transformers"])
    start, end = lines["from_bus"].copy(), lines["to_bus"]
    # All feeders of the substation come to hang on the first one's first station.
    start[(start == 0) & (end > 1)] = 1
    columns = {name: lines[name] for name in lines.columns if name != "line_id"}
    columns = {name: np.append(values, values[0]) for name, values in columns.items()}
    columns |= {
        "line_id": pa.concat_arrays([lines.ids, pa.array(["tie"])]),
        "from_bus": np.append(start, np.int32(2)),
        "to_bus": np.append(end, np.int32(units)),
        "in_service": np.arange(len(lines) + 1) < len(lines),
    }
    grid = replace(grid, tables={**grid.tables, **Grid.from_columns({"lines": columns}).tables})
    taps = {"tap_step_percent": np.full(units, 2.5), "tap_position": np.zeros(units)}
    return grid.changed("transformers", **taps)


def with_cell(grid: Grid, table: str, column: str, rows: list[int], values: list) -> Grid:
    cells = grid[table][column].copy()
    cells[rows] = values
    return grid.changed(table, **{column: cells})


def trials(prepared: Prepared) -> dict[str, Callable[[], Prepared]]:
    grid = prepared.grid
    last_section, tie = len(grid["transformers"]) - 1, len(grid["lines"]) - 1
    return {
        "other loads": lambda: prepared.scaled(1.1, 1),
        "a cable": lambda: prepared.with_values(
            with_cell(grid, "lines", "r_ohm_per_km", [3], [0.1])
        ),
        "a tap": lambda: prepared.with_values(
            with_cell(grid, "transformers", "tap_position", [3], [1])
        ),
        "an open point": lambda: (
            switched(
                prepared, with_cell(grid, "lines", "in_service", [last_section, tie], [False, True])
            ).prepared
        ),
    }


def median_ms(action: Callable[[], object], runs: int) -> float:
    times_s = []
    for _ in range(runs + 1):
        start_s = perf_counter()
        action()
        times_s.append(perf_counter() - start_s)
    return 1e3 * median(times_s[1:])


def peer_ms(grid: Grid, runs: int) -> float:
    """Return the time of power-grid-model's update of a tap and its next load flow."""
    import tempfile
    from pathlib import Path

    from feederflow.data_schemas.formats.power_grid_model.writer import write
    from power_grid_model import PowerGridModel, initialize_array
    from power_grid_model.utils import json_deserialize_from_file

    with tempfile.TemporaryDirectory() as folder:
        limits = {
            k: np.full(len(grid["transformers"]), v)
            for k, v in (("tap_min", -2.0), ("tap_max", 2.0))
        }
        write(grid.changed("transformers", **limits), Path(folder) / "grid.json")
        data = json_deserialize_from_file(Path(folder) / "grid.json")
    model, update = PowerGridModel(data), initialize_array("update", "transformer", 1)
    update["id"], update["tap_pos"] = data["transformer"]["id"][3], 0

    def trial() -> None:
        update["tap_pos"] = 1 - update["tap_pos"]
        model.update(update_data={"transformer": update})
        wanted = {"node": ["u_pu"], "line": ["loading"], "transformer": ["loading"]}
        model.calculate_power_flow(
            calculation_method="iterative_current", output_component_types=wanted
        )

    return median_ms(trial, runs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--buses", type=size, default=10_000)
    parser.add_argument("--runs", type=int, default=200)
    options = parser.parse_args()
    prepared = prepare(feeder(options.buses))
    print("| Change | Time, ms |", "|---|--:|", sep="\n")
    with Solver(prepared, SETTINGS) as solver:
        for name, state in trials(prepared).items():

            def trial(state: Callable[[], Prepared] = state) -> None:
                violations = solver.solve(state()).check(SETTINGS.limits)
                violations.worst()
                if not violations.is_solved:
                    sys.exit("A trial has no solution.")

            print(f"| {name} | {median_ms(trial, options.runs):.2f} |")
    print(f"| a tap, in power-grid-model | {peer_ms(prepared.grid, options.runs):.2f} |")


if __name__ == "__main__":
    main()
