"""A network as the report carries it, in as much detail as its share of the file allows."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from ....data_schemas.results.declaration import STATUSES
from ..compression import packed
from ..views import Substation
from ..wording import Wording
from .assets import KIND_NAMES, TRANSFORMERS, Network, network_of
from .colours import limits_of, palettes
from .layout import laid_out, stretch, symbol_places
from .outline import with_stretches, without_lv

#: No branch packs smaller, so a network with too many is not even tried.
_FEWEST_BYTES = 4
_SPACINGS = (4, 32, 2**30)


def packed_network(substation: Substation) -> str | None:
    """Return the whole network, or else an outline, or None if not even that is small enough."""
    most_bytes = substation.allowance.network_bytes(len(substation.rows("bus")))
    if not len(substation.rows("bus")):
        return None
    for network in _ever_smaller(network_of(substation)):
        if _FEWEST_BYTES * len(network.branches.id) <= most_bytes:
            text = packed(json.dumps(_columns(laid_out(network)), separators=(",", ":")))
            if len(text) <= most_bytes:
                return text
    return None


def legend(wording: Wording) -> dict[str, Any]:
    """Return what the numbers in all networks of a report stand for."""
    each = palettes(limits_of(wording)).items()
    return {
        "palettes": {by: [shade._asdict() for shade in palette.shades] for by, palette in each},
        "kinds": KIND_NAMES,
        "transformers": TRANSFORMERS,
        "statuses": [status.replace("deenergised", "de-energised") for status in STATUSES],
    }


def _ever_smaller(network: Network) -> Iterator[Network]:
    yield network
    if (above_lv := without_lv(network)) is not network:
        yield above_lv
    for spacing in _SPACINGS:
        yield with_stretches(above_lv, spacing)


def _columns(network: Network) -> dict[str, Any]:
    """Return what `network.js` reads. Places are whole numbers of a unit that is fine enough."""
    buses, branches, customers = network.buses, network.branches, network.customers
    unit = 0.5 if network.is_schematic else 1e-5 if network.is_outline else 1e-6
    marked = np.flatnonzero(np.isin(branches.kind, TRANSFORMERS) | (branches.opened > 0))

    def places(points: np.ndarray) -> dict[str, list[int]]:
        return {"x": _steps(points[:, 0] / unit), "y": _steps(points[:, 1] / unit)}

    return {
        "remarks": network.remarks,
        "isOutline": network.is_outline,
        "stretch": stretch(network),
        "ids": [rows.id.tolist() for rows in (buses, branches, customers)],
        "buses": places(buses.place)
        | {"voltage": _steps(buses.voltage_pu, 4), "status": _steps(buses.status)}
        | {"isLv": _steps(buses.is_lv), "isSource": _steps(buses.is_source)},
        "branches": {"start": _steps(branches.ends[:, 0]), "end": _steps(branches.ends[:, 1])}
        | {name: _steps(getattr(branches, name)) for name in ("kind", "status", "opened", "merged")}
        | {"loading": _steps(branches.loading_percent, 1)}
        | {"voltage": _steps(branches.voltage_pu, 4)},
        "shades": {name: _steps(classes) for name, classes in network.classes().items()},
        "customers": {"bus": _steps(customers.bus), "status": _steps(customers.status)}
        | {"drop": _steps(customers.drop_percent, 2)},
        "bends": places(network.bends.place) | {"branch": _steps(network.bends.branch)},
        "symbols": places(symbol_places(network)[marked]) | {"branch": _steps(marked)},
    }


def _steps(values: np.ndarray, digits: int = 0) -> list[Any]:
    """Return each value's difference from the one before, in units of the last digit.

    Neighbours are alike, so these pack far smaller than the values. What is not known is null.
    """
    known = np.isfinite(values := np.asarray(values, np.float64))
    steps = np.full(len(values), None)
    steps[known] = np.diff(np.rint(values[known] * 10**digits).astype(np.int64), prepend=0)
    return steps.tolist()
