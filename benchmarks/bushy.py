"""A second kind of grid, which shares no code and no shape with `feederflow synth`.

Random trees at 20 kV and 400 V, with a load on any LV bus, one in five, and no cable types.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from feederflow.data_schemas.grid import Grid

SUBSTATION_BUSES = 80_000
LV_GRID_BUSES = 250
FEEDER_GRIDS = 25
LOOPS_PER_MESHED_GRID = 4


def substation_sizes(buses: int) -> list[int]:
    count = max(2, round(buses / SUBSTATION_BUSES))
    return [(buses + i) // count for i in range(count)]


def make_substation(number: int, buses: int, meshed_share: float) -> Grid:
    """Return a substation: its busbar, an MV bus for each LV grid, then the LV grids."""
    rng = np.random.default_rng(number)
    grids = max(1, round(buses / LV_GRID_BUSES))
    mv = 1 + np.arange(grids)
    rank = (mv - 1) % FEEDER_GRIDS
    mv_parent = np.where(rank == 0, 0, mv - 1 - rng.integers(np.clip(rank, 1, 3)))

    lv = np.arange(1 + grids, buses)
    bounds = np.linspace(1 + grids, buses, grids + 1).astype(int)
    roots = bounds[:-1]
    rank = lv - np.repeat(roots, np.diff(bounds))
    child = lv[rank > 0]
    parent = child - 1 - rng.integers(np.minimum(rank[rank > 0], 12))
    loaded = rng.choice(lv, len(lv) // 5, replace=False)
    p_kw = rng.uniform(0.3, 2.5, len(loaded))
    sunny = loaded[: len(loaded) // 8]

    meshed = np.repeat(rng.permutation(grids)[: round(meshed_share * grids)], LOOPS_PER_MESHED_GRID)
    middle = (roots + bounds[1:])[meshed] // 2
    near, far = rng.integers(roots[meshed], middle), rng.integers(middle, bounds[1:][meshed])

    start, end = np.concatenate([mv_parent, parent, near]), np.concatenate([mv, child, far])
    is_mv = end <= grids

    def ids(kind: str, count: int) -> pa.Array:
        numbers = pa.array(rng.permutation(count)).cast(pa.string())
        return pc.binary_join_element_wise(kind, numbers, f"{number:04}", "_")

    def each(value: float) -> np.ndarray:
        return np.full(grids, float(value))

    return Grid.from_columns(
        {
            "buses": {
                "bus_id": ids("node", buses),
                "nominal_kv": np.where(np.arange(buses) <= grids, 20, 0.4),
            },
            "sources": {"source_id": pa.array([f"S{number:03}"]), "bus_id": np.zeros(1, np.int32)},
            "lines": {
                "line_id": ids("cable", len(end)),
                "from_bus": start.astype(np.int32),
                "to_bus": end.astype(np.int32),
                "length_km": np.where(is_mv, 1.2, 0.018) * rng.uniform(0.2, 1.8, len(end)),
                "r_ohm_per_km": rng.choice([0.125, 0.206, 0.32], len(end)),
                "x_ohm_per_km": np.where(is_mv, 0.12, 0.08),
                "c_nf_per_km": np.where(is_mv, 250.0, 700.0),
                "rating_a": np.where(is_mv, 320.0, 240.0),
            },
            "transformers": {
                "transformer_id": ids("unit", grids),
                "hv_bus": mv.astype(np.int32),
                "lv_bus": roots.astype(np.int32),
                "rating_kva": each(160),
                "hv_kv": each(20),
                "lv_kv": each(0.41),
                "uk_percent": each(4),
                "load_loss_kw": each(2.35),
                "no_load_loss_kw": each(0.3),
                "vector_group": pa.repeat("Dyn11", grids),
            },
            "loads": {
                "load_id": ids("meter", len(loaded)),
                "bus_id": loaded.astype(np.int32),
                "p_kw": p_kw,
                "q_kvar": p_kw * rng.uniform(0.1, 0.5, len(loaded)),
            },
            "generators": {
                "generator_id": ids("roof", len(sunny)),
                "bus_id": sunny.astype(np.int32),
                "p_kw": rng.uniform(1, 4, len(sunny)),
            },
        },
        synthetic=True,
    )
