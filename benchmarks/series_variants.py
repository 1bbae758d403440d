"""The synthetic country with what slows a series down: controls, many profiles and collapses."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
from feederflow.data_schemas.grid import Grid
from feederflow.data_schemas.tables.controls import Q_CURVE

#: So many MV customers or streets of a country collapse, and so many generators hold a voltage.
FEW = 3
OWN_PROFILES = 2000


def with_q_of_u(grid: Grid) -> Grid:
    """Give a third of the customers 4 kW of solar panels with a Q(U) curve."""
    bus = grid["loads"]["bus_id"][::3]
    values = {"p_kw": 4.0, "inverter_kva": 4.4, "q_low_share": 0.44, "q_high_share": -0.44}
    values |= zip(Q_CURVE, (0.93, 0.97, 1.03, 1.07), strict=True)
    return _with_generators(grid, bus, values)


def with_held_voltages(grid: Grid) -> Grid:
    """Let a few generators on MV feeders hold a voltage, within reactive limits."""
    stations = grid["transformers"]["hv_bus"]
    values = {"p_kw": 1000.0, "voltage_pu": 1.01, "q_min_kvar": -1500.0, "q_max_kvar": 1500.0}
    return _with_generators(grid, stations[_few(len(stations))], values)


def with_collapses(grid: Grid) -> Grid:
    """Type a few customers' powers in watts."""
    p_kw = grid["loads"]["p_kw"].copy()
    p_kw[_few(len(p_kw))] *= 1000
    return grid.changed("loads", p_kw=p_kw)


def with_own_profiles(grid: Grid) -> Grid:
    """Share the profiles of `write_own_profiles` out over the customers."""
    names = [f"c{row % OWN_PROFILES}" for row in range(len(grid["loads"]))]
    return grid.changed("loads", profile=pa.array(names))


def write_own_profiles(path: Path, usual: Path) -> None:
    """Write a Parquet file of the households' shape, each column with noise of its own."""
    options = pyarrow.csv.ConvertOptions(column_types={"time": pa.string()})
    table, rng = pyarrow.csv.read_csv(usual, convert_options=options), np.random.default_rng(1)
    shape = table["household"].to_numpy()
    own = {f"c{k}": shape * rng.gamma(2, 0.5, len(shape)) for k in range(OWN_PROFILES)}
    pq.write_table(pa.table({"time": table["time"], **own}), path)


VARIANTS: dict[str, Callable[[Grid], Grid]] = {
    "held-voltages": with_held_voltages,
    "q-of-u": with_q_of_u,
    "own-profiles": with_own_profiles,
    "collapses": with_collapses,
}


def _few(count: int) -> np.ndarray:
    return np.linspace(0, count, FEW + 2).astype(int)[1:-1]


def _with_generators(grid: Grid, bus: np.ndarray, values: dict[str, float]) -> Grid:
    columns = {name: np.full(len(bus), value) for name, value in values.items()}
    ids = pa.array([f"added {number}" for number in range(len(bus))])
    more = Grid.from_columns({"generators": {"generator_id": ids, "bus_id": bus, **columns}})
    both = Grid.concatenate([Grid({"generators": grid["generators"]}), more])
    return Grid({**grid.tables, **both.tables}, grid.synthetic)
