"""power-grid-model's asymmetric mode. It has no neutral, whose impedance goes into r0 and x0."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from power_grid_model import CalculationMethod

from . import TOLERANCE, Results, pgm, results

if TYPE_CHECKING:
    from feederflow.data_schemas.grid import Grid, GridTable

_FLOWS = ["i_from", "loading", "p_from", "p_to"]
_OUTPUT = {"node": ["u_pu", "u_angle"], "line": _FLOWS, "transformer": _FLOWS}


def zero_sequence_ohm_per_km(lines: "GridTable") -> tuple[np.ndarray, np.ndarray]:
    """A line without r0 has a return conductor like its phases, as in the synthetic country."""
    r, x = (
        np.where(
            np.isnan(zero := lines[f"{part}0_ohm_per_km"]), 4 * lines[f"{part}_ohm_per_km"], zero
        )
        for part in "rx"
    )
    return r, x


def phase_shares(table: "GridTable") -> np.ndarray:
    on = np.array(
        [[phase in (text or "abc") for phase in "abc"] for text in table.strings("phase")]
    )
    return on / on.sum(axis=1, keepdims=True)


def save(grid: "Grid", path: Path) -> None:
    pgm.save(grid, path)
    with np.load(path) as file:
        arrays = dict(file)
    lines, sources = grid["lines"], grid["sources"]
    r0, x0 = zero_sequence_ohm_per_km(lines)
    arrays["line.r0"], arrays["line.x0"] = r0 * lines["length_km"], x0 * lines["length_km"]
    arrays["line.c0"], arrays["line.tan0"] = arrays["line.c1"], arrays["line.tan1"]
    arrays["source.z01_ratio"] = np.nan_to_num(sources["z0_z1_ratio"], nan=1)
    for kind, table in (("load", grid["loads"]), ("gen", grid["generators"])):
        for key in [key for key in arrays if key.startswith(f"sym_{kind}.")]:
            column = arrays.pop(key)
            is_power = key.endswith("_specified")
            arrays[f"a{key}"] = column[:, None] * phase_shares(table) if is_power else column
    with path.open("wb") as file:
        np.savez(file, **arrays)


def calculate(path: Path, **options: Any) -> Results:
    output = pgm.load(path).calculate_power_flow(
        symmetric=False,
        calculation_method=CalculationMethod.iterative_current,
        error_tolerance=TOLERANCE,
        max_iterations=100,
        output_component_types=_OUTPUT,
        **options,
    )
    axis = output["node"]["u_pu"].ndim - 2
    current_a, loading, p_from_w, p_to_w = (
        np.concatenate([output["line"][name], output["transformer"][name]], axis) for name in _FLOWS
    )
    nodes, loss_kw = output["node"], (p_from_w + p_to_w).sum(axis=-1) / 1e3
    if axis:
        # Of a batch it keeps the extremes, as feederflow does.
        return {
            "min_voltage_pu": nodes["u_pu"].min(axis=0),
            "max_voltage_pu": nodes["u_pu"].max(axis=0),
            "max_current_a": current_a.max(axis=0),
            "max_loading": loading.max(axis=0),
            "loss_kw": loss_kw.mean(axis=0),
        }
    return results(nodes["u_pu"], np.degrees(nodes["u_angle"]), current_a, 100 * loading, loss_kw)


def solve(path: Path) -> Results:
    return calculate(path)


def batch(grid: str, powers: str, out: str, workers: str) -> None:
    with np.load(powers) as columns:
        update = {"asym_load": dict(columns)}
    np.savez(out, **calculate(Path(grid), update_data=update, threading=int(workers)))


if __name__ == "__main__":
    import sys

    batch(*sys.argv[1:])
