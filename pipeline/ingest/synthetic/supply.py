"""The 150 kV side of a substation: its transformer, and the tap changer that holds the busbar."""

from typing import Any

import numpy as np

from ....data_schemas.grid import Grid
from .equipment import CUSTOMER_KVA, MV_KV
from .text import words

HV_KV = 150.0
# A transformer is bought in these steps, for its customers' peak to load it by this share at most.
RATING_STEP_KVA, DESIGN_LOADING = 10_000.0, 0.7
_TRANSFORMER = {
    "hv_kv": HV_KV,
    "lv_kv": MV_KV,
    "uk_percent": 18.0,
    "tap_step_percent": 1.25,
    "tap_min": -12.0,
    "tap_max": 12.0,
}
_REGULATOR = {"voltage_pu": 1.0, "band_pu": 0.02}


def with_regulated_supply(grid: Grid, number: int) -> Grid:
    """Return one substation with its source moved to a 150 kV bus, which is the last bus."""
    buses, transformers = grid["buses"], grid["transformers"]
    hv_bus, busbar = np.array([len(buses)], np.int32), grid["sources"]["bus_id"]
    rating_kva = RATING_STEP_KVA * np.ceil(
        len(grid["loads"]) * CUSTOMER_KVA / DESIGN_LOADING / RATING_STEP_KVA
    )
    place = {name: buses.columns[name].take(busbar) for name in buses.columns}
    more: dict[str, dict[str, Any]] = {
        "buses": place | {"bus_id": words([f"B{number}-hv"], [0]), "nominal_kv": np.full(1, HV_KV)},
        "transformers": {
            "transformer_id": words([f"T{number}-hv"], [0]),
            "hv_bus": hv_bus,
            "lv_bus": busbar,
            "vector_group": words(["Dyn11"], [0]),
            "rating_kva": np.full(1, rating_kva),
            "load_loss_kw": np.full(1, 0.004 * rating_kva),
            "no_load_loss_kw": np.full(1, 0.0005 * rating_kva),
            **{name: np.full(1, value) for name, value in _TRANSFORMER.items()},
        },
        "tap_regulators": {
            "regulator_id": words([f"R{number}"], [0]),
            "transformer_id": np.array([len(transformers)], np.int32),
            **{name: np.full(1, value) for name, value in _REGULATOR.items()},
        },
    }
    return grid.extended(Grid.from_columns(more)).changed("sources", bus_id=hv_bus)
