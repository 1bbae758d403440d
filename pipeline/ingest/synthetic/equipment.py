"""The cables and transformers of the synthetic country, each known by its index here."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ....data_schemas.catalogue import built_in
from .sampling import Floats, Indices
from .text import words

MV_KV, LV_KV = 10.5, 0.4
CUSTOMER_KVA, POWER_FACTOR = 1.1, 0.95

CABLE_TYPES = (
    "Al 16",
    "Al 50",
    "Al 95",
    "NAYY 4x150 SE",
    "NA2XS2Y 1x70 RM/25 6/10 kV",
    "NA2XS2Y 1x95 RM/25 6/10 kV",
    "NA2XS2Y 1x150 RM/25 6/10 kV",
    "NA2XS2Y 1x240 RM/25 6/10 kV",
)
# Each from thin to thick.
LV_CABLES, MV_CABLES = np.arange(1, 4), np.arange(4, 8)
SERVICE_CABLE, STUB_CABLE = 0, 1

# The catalogue has no 10.5 kV transformers, so these are standard sizes with typical losses.
RATING_KVA = np.array([50.0, 100, 160, 250, 400, 630])
LOAD_LOSS_KW = np.array([1.1, 1.75, 2.35, 3.25, 4.6, 6.5])
NO_LOAD_LOSS_KW = np.array([0.125, 0.21, 0.3, 0.425, 0.61, 0.86])


def cable_columns(cable: Indices) -> dict[str, Any]:
    names = ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "rating_a")
    columns = {name: _of(name)[cable] for name in names}
    neutral = np.where(cable < MV_CABLES[0], columns["r_ohm_per_km"], np.nan)
    return {"cable_type": words(CABLE_TYPES, cable), **columns, "neutral_r_ohm_per_km": neutral}


def drop_per_customer_km(cable: Indices) -> Floats:
    """Return the drop in percent, (R P + X Q) / U², that a customer causes over a kilometre."""
    sine = (1 - POWER_FACTOR**2) ** 0.5
    ohm_per_km = _of("r_ohm_per_km") * POWER_FACTOR + _of("x_ohm_per_km") * sine
    nominal_kv = np.where(cable >= MV_CABLES[0], MV_KV, LV_KV)
    return 0.1 * CUSTOMER_KVA * ohm_per_km[cable] / nominal_kv**2


def transformer_for(kva: ArrayLike) -> Indices:
    """Return the smallest transformer that carries this much, or else the largest."""
    return np.minimum(np.searchsorted(RATING_KVA, kva), len(RATING_KVA) - 1)


def transformer_columns(transformer: Indices) -> dict[str, Any]:
    alike = {
        "hv_kv": MV_KV,
        "lv_kv": LV_KV,
        "uk_percent": 4.0,
        "tap_step_percent": 2.5,
        "tap_min": -2.0,
        "tap_max": 2.0,
    }
    return {
        "rating_kva": RATING_KVA[transformer],
        "load_loss_kw": LOAD_LOSS_KW[transformer],
        "no_load_loss_kw": NO_LOAD_LOSS_KW[transformer],
        "vector_group": words(["Dyn5"], np.zeros_like(transformer)),
        **{name: np.full(len(transformer), value) for name, value in alike.items()},
    }


@cache
def _of(column: str) -> Floats:
    types = built_in("cable_types")
    return np.array([types[name].get(column, 0.0) for name in CABLE_TYPES])
