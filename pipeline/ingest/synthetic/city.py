"""The city mesh: one LV street lattice that many transformers feed."""

import numpy as np

from .equipment import LV_CABLES, MV_CABLES, transformer_for
from .network import CITY, Network
from .sampling import divide, split, starts

BLOCK_STREETS = 4
STATION_CUSTOMERS = 390
STATION_KVA = 630
FEEDER_STATIONS = 8
STREET_KM = 0.09


def add_city(network: Network, customers: int) -> None:
    """Lay square blocks around the substation, with a station on a crossing in each."""
    rng = network.rng
    blocks = max(2, round(customers / STATION_CUSTOMERS))
    rows = int(blocks**0.5)
    columns = round(blocks / rows)
    north, east = np.mgrid[: rows * BLOCK_STREETS, : columns * BLOCK_STREETS]
    offset_km = STREET_KM * (east + 1j * north) * np.exp(0.5j * np.pi * rng.random())
    place_km = network.place_km(0) + offset_km - offset_km.mean()

    # Stations are numbered to and fro along the rows, so that a feeder's are neighbours.
    station = np.arange(rows * columns).reshape(rows, columns)
    station[1::2] = station[1::2, ::-1].copy()
    station = station[north // BLOCK_STREETS, east // BLOCK_STREETS]
    fed = (north % BLOCK_STREETS == 2) & (east % BLOCK_STREETS == 2)
    station_km = place_km[fed][np.argsort(station[fed])]
    _, counts = divide(rng, np.array([rows * columns]), FEEDER_STATIONS)
    previous_km = np.roll(station_km, 1)
    previous_km[starts(counts)] = network.place_km(0)
    first_station = len(network.stations)
    busbars = network.add_feeders(
        counts,
        station_km,
        length_km=1.3 * np.abs(station_km - previous_km) + 0.02,
        cable=MV_CABLES[-1],
        transformer=transformer_for(STATION_KVA),
        area=CITY,
        pv_share=0.02,
    )

    crossings = busbars[station]
    crossings[~fed] = network.buses.add(
        place_km=place_km[~fed], station=first_station + station[~fed], is_mv=False
    )
    start = np.concatenate([crossings[:, :-1].ravel(), crossings[:-1].ravel()])
    end = np.concatenate([crossings[:, 1:].ravel(), crossings[1:].ravel()])
    homes = split(np.array([customers]), np.array([len(start)]), rng.uniform(0.5, 1.5, len(start)))
    step_km = (network.place_km(end) - network.place_km(start)) / (homes + 1)
    taps = network.add_streets(start, homes, step_km, LV_CABLES[-1])
    network.link(taps[np.cumsum(homes) - 1], end, LV_CABLES[-1])
