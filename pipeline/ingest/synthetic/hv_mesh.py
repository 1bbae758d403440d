"""The 150 kV grid that joins a country's substations, and the few places where it is fed."""

from dataclasses import replace

import numpy as np

from ....data_schemas.grid import Grid
from ....partitioning.arrays import indices
from .country import PieceSpec, degrees, substation_id
from .supply import HV_KV
from .text import words

#: The substation that the HV buses, lines and sources report under.
HV_SUBSTATION = "HV"
SUBSTATIONS_PER_INFEED = 12
INFEED_KM, DETOUR = 2.0, 1.2
_INFEED = {"voltage_pu": 1.03, "short_circuit_mva": 4000.0}
_LINE = {
    "r_ohm_per_km": 0.08,
    "x_ohm_per_km": 0.4,
    "c_nf_per_km": 9.0,
    "r0_ohm_per_km": 0.25,
    "x0_ohm_per_km": 1.2,
    "c0_nf_per_km": 5.5,
    "rating_a": 900.0,
}


def under_hv_mesh(grid: Grid, spec: PieceSpec) -> Grid:
    """Return a piece of regulated substations with the whole HV grid in place of its sources."""
    places_km, first = np.array(spec.hv_places_km), len(grid["buses"])
    count = len(places_km)
    mesh = _mesh(places_km)
    fed = _fed_stations(places_km, mesh)
    infeeds = count + np.arange(len(fed))
    ends = np.concatenate([mesh, np.column_stack([infeeds, fed])])
    places_km = np.append(places_km, places_km[fed] + INFEED_KM)
    length_km = DETOUR * np.abs(np.subtract(*places_km[ends.T]))
    longitude, latitude = degrees(places_km)
    names = [f"B{k + 1}-hv" for k in range(count)] + [f"B{k + 1}-infeed" for k in fed]
    buses = {"nominal_kv": np.full(len(names), HV_KV), "longitude": longitude, "latitude": latitude}
    lines = {
        "line_id": _texts([f"L-hv-{k + 1}" for k in range(len(ends))]),
        "from_bus": (first + ends[:, 0]).astype(np.int32),
        "to_bus": (first + ends[:, 1]).astype(np.int32),
        "length_km": length_km.round(3),
        **{name: np.full(len(ends), value) for name, value in _LINE.items()},
    }
    sources = {
        "source_id": _texts([f"infeed-{k + 1}" for k in fed]),
        "substation_id": _texts([HV_SUBSTATION] * len(fed)),
        "bus_id": (first + infeeds).astype(np.int32),
        **{name: np.full(len(fed), value) for name, value in _INFEED.items()},
    }

    # A station without a source is named after its transformer.
    own_hv_bus, numbers = grid["sources"]["bus_id"], [one.number for one in spec.substations]
    hv_bus, ids = (
        grid["transformers"]["hv_bus"].copy(),
        grid["transformers"].strings("transformer_id"),
    )
    rows = indices(np.isin(hv_bus, own_hv_bus))
    hv_bus[rows], ids[rows] = first + np.array(numbers) - 1, list(map(substation_id, numbers))
    grid = grid.changed("transformers", hv_bus=hv_bus, transformer_id=_texts(ids.tolist()))
    grid = grid.extended(
        Grid.from_columns({"buses": {"bus_id": _texts(names), **buses}, "lines": lines})
    )
    grid = replace(grid, tables={**grid.tables, **Grid.from_columns({"sources": sources}).tables})
    return grid.take(
        {"buses": np.delete(np.arange(len(grid["buses"]), dtype=np.int32), own_hv_bus)}
    )


def _mesh(places_km: np.ndarray) -> np.ndarray:
    """Return pairs of stations: the shortest tree, and each with its two nearest neighbours."""
    from scipy.sparse.csgraph import minimum_spanning_tree

    distance_km = np.abs(places_km[:, None] - places_km)
    nearest = np.argsort(distance_km, axis=1, kind="stable")[:, 1:3]
    near = np.column_stack([np.indices(nearest.shape)[0].ravel(), nearest.ravel()])
    tree = np.column_stack(minimum_spanning_tree(distance_km).nonzero())
    return np.unique(np.sort(np.concatenate([tree, near])), axis=0)


def _fed_stations(places_km: np.ndarray, mesh: np.ndarray) -> np.ndarray:
    """Return the stations with an infeed, each as far along the lines as can be from the rest."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    count, (start, end) = len(places_km), mesh.T.astype(np.int32)
    lines = csr_array((np.abs(places_km[start] - places_km[end]), (start, end)), (count, count))
    fed = [min(count, SUBSTATIONS_PER_INFEED) // 2]
    for _ in range(fed[0] + SUBSTATIONS_PER_INFEED, count, SUBSTATIONS_PER_INFEED):
        fed.append(int(np.argmax(dijkstra(lines, directed=False, indices=fed, min_only=True))))
    return np.sort(fed)


def _texts(texts: list[str]) -> object:
    return words(texts, np.arange(len(texts)))
