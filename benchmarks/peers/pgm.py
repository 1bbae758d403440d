"""power-grid-model: iterative current, from uncompressed columns of its own types."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from power_grid_model import CalculationMethod, PowerGridModel, initialize_array

from . import TOLERANCE, Results, results

if TYPE_CHECKING:
    from feederflow.data_schemas.grid import Grid

_FLOWS = ["i_from", "loading", "p_from", "p_to"]
# Asking only for what is stored spares it the rest of its output.
_OUTPUT = {"node": ["u_pu", "u_angle"], "line": _FLOWS, "transformer": _FLOWS}


def save(grid: "Grid", path: Path) -> None:
    from feederflow.data_schemas.formats.power_grid_model.components import components

    arrays = {}
    for block in components(grid):
        if f"{block.kind}.id" in arrays:
            raise ValueError(f"The benchmarks' grids have one kind of {block.kind} only")
        types = initialize_array("input", block.kind, 0).dtype
        arrays[f"{block.kind}.id"] = block.ids.astype(types["id"])
        for name, values in block.attributes.items():
            column = np.broadcast_to(values, len(block.table))[block.rows]
            if not np.isnan(column).all():
                arrays[f"{block.kind}.{name}"] = column.astype(types[name])
    with path.open("wb") as file:
        np.savez(file, **arrays)


def load(path: Path) -> PowerGridModel:
    dataset = {}
    with np.load(path) as file:
        for key, column in file.items():
            kind, name = key.split(".")
            dataset.setdefault(kind, {})[name] = column
    return PowerGridModel(dataset)


def solve(path: Path) -> Results:
    output = load(path).calculate_power_flow(
        calculation_method=CalculationMethod.iterative_current,
        error_tolerance=TOLERANCE,
        max_iterations=100,
        output_component_types=_OUTPUT,
    )
    current_a, loading, p_from_w, p_to_w = (
        np.concatenate([output["line"][name], output["transformer"][name]]) for name in _FLOWS
    )
    return results(
        output["node"]["u_pu"],
        np.degrees(output["node"]["u_angle"]),
        current_a,
        100 * loading,
        (p_from_w + p_to_w) / 1e3,
    )
