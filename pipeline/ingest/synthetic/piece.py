"""One piece of the country as grid tables."""

from dataclasses import replace
from itertools import pairwise
from string import ascii_uppercase
from typing import Any

import numpy as np

from ....data_schemas.grid import Grid, GridTable
from ....data_schemas.tables import TABLES
from .city import add_city
from .country import BUSES_PER_CUSTOMER, PieceSpec, SubstationSpec, degrees, substation_id
from .districts import add_districts
from .equipment import (
    CUSTOMER_KVA,
    LV_KV,
    MV_CABLES,
    MV_KV,
    POWER_FACTOR,
    cable_columns,
    transformer_columns,
)
from .hv_mesh import under_hv_mesh
from .network import AREAS, RURAL, Network
from .sampling import Indices
from .supply import with_regulated_supply
from .text import numbered, words

PHASES = ("a", "b", "c", "abc")
CLASSES = ("household", "business", "farm")
HOUSEHOLD, BUSINESS, FARM = range(len(CLASSES))
MEDIAN_YEARLY_KWH = np.array([2700, 5000, 6500])

_ID_LETTERS = {
    "buses": "B",
    "lines": "L",
    "transformers": "T",
    "switches": "SW",
    "loads": "C",
    "generators": "PV",
}
_LETTER_PAIRS = [first + second for first in ascii_uppercase for second in ascii_uppercase]


def make_piece(spec: PieceSpec) -> Grid:
    """Return the piece's grid. Its ids are unique in the country, but for those of an HV grid."""
    networks = [_lay(substation, spec.seed) for substation in spec.substations]
    ties = [_reach_out(here, there) for here, there in pairwise(networks)]
    grids = []
    for substation, network in zip(spec.substations, networks, strict=True):
        network.fill(substation.buses)
        grid = _tables(network, substation)
        grids.append(with_regulated_supply(grid, substation.number) if spec.is_regulated else grid)
    grid = _tied(grids, ties, spec)
    return under_hv_mesh(grid, spec) if spec.hv_places_km else grid


def _lay(spec: SubstationSpec, seed: int) -> Network:
    network = Network(np.random.default_rng([seed, spec.number]), spec.place_km)
    add_districts(network, spec, round(spec.buses / BUSES_PER_CUSTOMER) - spec.city_customers)
    if spec.city_customers:
        add_city(network, spec.city_customers)
    # Feeders are run as open rings.
    ends = network.feeders["last_bus"]
    network.add_open_ties(ends[:-1:2], ends[1::2], MV_CABLES[2])
    return network


def _reach_out(here: Network, there: Network) -> tuple[int, int]:
    """Lay a cable between the nearest feeder ends; return its tip here and the bus there."""
    ours, theirs = here.feeders["last_bus"], there.feeders["last_bus"]
    distance_km = np.abs(here.place_km(ours)[:, None] - there.place_km(theirs))
    i, j = np.unravel_index(distance_km.argmin(), distance_km.shape)
    tip = here.add_spurs(ours[[i]], there.place_km(theirs[[j]]), MV_CABLES[2])
    return int(tip[0]), int(theirs[j])


def _tied(grids: list[Grid], ties: list[tuple[int, int]], spec: PieceSpec) -> Grid:
    """Return the substations as one grid, with an open switch from each to the next."""
    import pyarrow as pa

    grid = Grid.concatenate(grids)
    if not ties:
        return grid
    first_bus = np.cumsum([0, *(len(each["buses"]) for each in grids)])
    tips, ends = np.array(ties).T
    own = grid["switches"]
    names = [f"SW{substation.number}-tie" for substation in spec.substations[:-1]]
    columns = {
        "switch_id": pa.chunked_array([*own.ids.chunks, pa.array(names)]),
        "from_bus": _rows(np.append(own["from_bus"], first_bus[:-2] + tips)),
        "to_bus": _rows(np.append(own["to_bus"], first_bus[1:-1] + ends)),
        "closed": np.append(own["closed"], np.zeros(len(ties), bool)),
    }
    switches = GridTable(own.schema, len(own) + len(ties), columns)
    return replace(grid, tables={**grid.tables, "switches": switches})


def _tables(network: Network, spec: SubstationSpec) -> Grid:
    cables, stations, switches = network.cables, network.stations, network.switches
    loads, generators = _customers(network)
    tables: dict[str, dict[str, Any]] = {
        "buses": _buses(network, spec.postcodes),
        "lines": {
            "from_bus": _rows(cables["start"]),
            "to_bus": _rows(cables["end"]),
            "length_km": np.maximum(cables["length_km"].round(4), 1e-4),
            **cable_columns(cables["cable"]),
        },
        "transformers": {
            "hv_bus": _rows(stations["hv"]),
            "lv_bus": _rows(stations["lv"]),
            **transformer_columns(stations["transformer"]),
        },
        "switches": {
            "from_bus": _rows(switches["start"]),
            "to_bus": _rows(switches["end"]),
            "closed": switches["closed"],
        },
        "loads": loads,
        "generators": generators,
    }
    lengths = {name: len(next(iter(columns.values()))) for name, columns in tables.items()}
    for name, letters in _ID_LETTERS.items():
        tables[name][TABLES[name].key] = numbered(f"{letters}{spec.number}-", lengths[name])
    name = words([substation_id(spec.number)], [0])
    tables["sources"] = {"source_id": name, "substation_id": name, "bus_id": np.zeros(1, np.int32)}
    return Grid.from_columns(tables, synthetic=True)


def _buses(network: Network, postcodes: range) -> dict[str, Any]:
    """Give each station a postcode, whose digits it shares with its neighbours."""
    stations, station = network.stations, network.buses["station"]
    digits = postcodes[0] + stations["feeder"] * len(postcodes) // len(network.feeders)
    rank = np.arange(len(stations)) - np.searchsorted(digits, digits)
    codes = [f"{d}{_LETTER_PAIRS[r]}" for d, r in zip(digits, rank, strict=True)]
    longitude, latitude = degrees(network.buses["place_km"])
    return {
        "nominal_kv": np.where(network.buses["is_mv"], MV_KV, LV_KV),
        "postcode": words(codes, station),
        "longitude": longitude,
        "latitude": latitude,
        "area": words(AREAS, stations["area"][station]),
    }


def _customers(network: Network) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the loads, and the PV on some of their roofs."""
    rng, bus = network.rng, network.customers["bus"]
    count, station = len(bus), network.buses["station"][bus]
    other = np.where(network.stations["area"][station] == RURAL, FARM, BUSINESS)
    kind = np.where(rng.random(count) < 0.08, other, HOUSEHOLD)
    # Fitters take the phases in turn, but not always.
    phase = np.where(rng.random(count) < 0.7, np.arange(count) % 3, rng.integers(3, size=count))
    phase[(kind != HOUSEHOLD) | (rng.random(count) < 0.3)] = PHASES.index("abc")
    loads = {
        "bus_id": _rows(bus),
        "p_kw": np.full(count, round(CUSTOMER_KVA * POWER_FACTOR, 6)),
        "q_kvar": np.full(count, round(CUSTOMER_KVA * (1 - POWER_FACTOR**2) ** 0.5, 6)),
        "profile": words(("household", "business"), np.minimum(kind, BUSINESS)),
        "phase": words(PHASES, phase),
        "customer_class": words(CLASSES, kind),
        "yearly_kwh": np.rint(MEDIAN_YEARLY_KWH[kind] * rng.lognormal(0, 0.35, count)),
    }

    roofs = np.flatnonzero(rng.random(count) < network.stations["pv_share"][station])
    most_kw = np.where(phase[roofs] == PHASES.index("abc"), 7.0, 3.7)
    generators = {
        "bus_id": _rows(bus[roofs]),
        "p_kw": rng.uniform(2.0, most_kw).round(1),
        "profile": words(["pv"], np.zeros_like(roofs)),
        "phase": words(PHASES, phase[roofs]),
        "customer_class": words(CLASSES, kind[roofs]),
    }
    return loads, generators


def _rows(buses: Indices) -> Any:
    return buses.astype(np.int32)
