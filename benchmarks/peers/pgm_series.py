"""power-grid-model's batch mode on a time series, reduced to the least of feederflow's statistics.

python -m benchmarks.peers.pgm_series INPUT_FOLDER STEPS OUTPUT_FOLDER WORKERS
"""

import multiprocessing
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from power_grid_model import CalculationMethod, TapChangingStrategy

from . import TOLERANCE
from .pgm import load

# About 300 MB of output for each batch.
BATCH_BUS_STEPS = 10_000_000
_FLOWS = ["loading", "p_from", "p_to"]


def solve(path: Path, steps: int, target: Path, threads: int) -> None:
    """Beside `path` lie the multipliers, and the powers and profiles of loads and generators."""
    model, multipliers = load(path), np.load(path.with_name("multipliers.npy"))[:steps]
    uses = dict(np.load(path.with_suffix(".uses")))
    counts = model.all_component_count
    kinds = [kind for kind in ("line", "transformer", "generic_branch") if kind in counts]
    symmetric = "asym_load" not in counts
    taps = TapChangingStrategy[
        "any_valid_tap" if "transformer_tap_regulator" in counts else "disabled"
    ]
    # Its first solve builds the topology, which must not count among the steps that get scaled.
    model.calculate_power_flow(
        symmetric=symmetric, calculation_method="linear_current", output_component_types=["source"]
    )
    found, started_s = {}, time.perf_counter()

    def fold(name: str, how: np.ufunc, values: np.ndarray) -> None:
        values = how.reduce(values)
        found[name] = how(found[name], values) if name in found else values

    batches = -(-steps * counts["node"] * (1 if symmetric else 3) // BATCH_BUS_STEPS)
    for batch in np.array_split(multipliers, min(batches, steps)):
        update = {
            kind: {
                f"{x}_specified": uses[f"{kind}.{x}"] * batch.take(uses[f"{kind}.{x}_profile"], 1)
                for x in "pq"
            }
            for kind in ("sym_load", "sym_gen", "asym_load", "asym_gen")
            if kind in counts
        }
        output = model.calculate_power_flow(
            calculation_method=CalculationMethod.iterative_current,
            symmetric=symmetric,
            tap_changing_strategy=taps,
            error_tolerance=TOLERANCE,
            max_iterations=100,
            update_data=update,
            threading=threads if threads > 1 else -1,
            output_component_types={"node": ["u_pu"]} | dict.fromkeys(kinds, _FLOWS),
        )
        u_pu = output["node"]["u_pu"]
        fold("min_voltage_pu", np.minimum, u_pu)
        fold("max_voltage_pu", np.maximum, u_pu)
        fold("steps_outside", np.add, (u_pu < 0.9) | (u_pu > 1.1))
        for kind in kinds:
            fold(f"{kind}.max_loading", np.maximum, output[kind]["loading"])
            fold(f"{kind}.steps_overloaded", np.add, output[kind]["loading"] > 1)
            fold(f"{kind}.loss", np.add, output[kind]["p_from"])
            fold(f"{kind}.loss", np.add, output[kind]["p_to"])
    np.savez(target / path.stem, stepping_s=time.perf_counter() - started_s, **found)


if __name__ == "__main__":
    source, steps, target, workers = sys.argv[1:]
    Path(target).mkdir()
    paths = sorted(Path(source).glob("*.input"))
    # A process for each substation if there are enough, and otherwise its own threads.
    processes = min(int(workers), len(paths))
    task = partial(solve, steps=int(steps), target=Path(target), threads=int(workers) // processes)
    with multiprocessing.get_context("fork").Pool(processes) as pool:
        list(pool.imap_unordered(task, paths))
