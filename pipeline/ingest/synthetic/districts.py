"""Rural, suburban and urban districts: MV feeders, their stations and the streets behind them.

Each feeder is drawn a voltage drop at full load and is then given the length that causes it.
That holds the share of customers with a problem steady over sizes and seeds.
"""

from typing import Any

import numpy as np

from .country import SubstationSpec
from .equipment import CUSTOMER_KVA, LV_CABLES, MV_CABLES, drop_per_customer_km, transformer_for
from .network import RURAL, SUBURBAN, URBAN, Network
from .sampling import Floats, Indices, divide, members, quantiles, running_sum, starts

# Each array has an entry for rural, suburban and urban districts.
FEEDER_CUSTOMERS = np.array([600, 1300, 2400])
STATION_CUSTOMERS = np.array([55, 150, 270])
STREET_CUSTOMERS = np.array([26, 44, 62])
REACH = np.array([1.1, 0.85, 0.4])
MV_DROP_PERCENT = np.array([(5.2, 6.4), (2.4, 5.0), (0.5, 1.5)])
# The least, the median, the ninth decile and the most.
LV_DROP_PERCENT = np.array([(1.0, 3.5, 5.4, 7.0), (0.7, 2.2, 4.8, 6.5), (0.5, 1.3, 2.8, 5.0)])
SOLAR_STATION_SHARE = np.array([0.22, 0.16, 0.0])
MESHED_STATION_SHARE = np.array([0.0, 0.08, 0.25])

PV_SHARE, SOLAR_STATION_PV_SHARE = 0.04, 0.7
CUSTOMER_SPACING_KM = (0.004, 0.06)


def add_districts(network: Network, spec: SubstationSpec, customers: int) -> None:
    """Connect this many customers to the substation's busbar."""
    rng = network.rng
    rural = round(spec.rural_share * customers)
    urban = round((0.5 - spec.rural_share) * customers)
    by_area = np.array([rural, customers - rural - urban, urban])
    area = np.array([RURAL, SUBURBAN, URBAN])[by_area > 0]

    feeders, feeder_customers = divide(rng, by_area[area], FEEDER_CUSTOMERS[area])
    feeder_area = np.repeat(area, feeders)
    stations, station_customers = divide(rng, feeder_customers, STATION_CUSTOMERS[feeder_area])
    busbars = _add_mv_feeders(network, spec.radius_km, feeder_area, stations, station_customers)
    _add_lv_grids(network, busbars, station_customers)


def _add_mv_feeders(
    network: Network, radius_km: float, area: Indices, counts: Indices, customers: Indices
) -> Indices:
    """Lay feeders of `counts` stations, each in its own sector; return the LV busbars."""
    rng = network.rng
    feeder, rank = members(counts)
    along = (rank + 1) / counts[feeder]
    sectors = np.bincount(area)[area]
    turn = (members(np.bincount(area))[1] + rng.random(len(REACH))[area])[feeder]
    turn = (turn + 0.35 * np.sin(0.6 * rank + feeder)) / np.maximum(sectors, 2)[feeder]
    outward = along**0.7 * rng.uniform(0.92, 1.04, len(rank))
    offset_km = radius_km * REACH[area][feeder] * outward * np.exp(2j * np.pi * turn)
    length_km = np.abs(offset_km - np.where(rank == 0, 0, np.roll(offset_km, 1)))

    # Cables taper, and are thinner in the countryside.
    cable = MV_CABLES[area[feeder] + (along < 0.4)]
    totals = np.add.reduceat(customers, starts(counts))
    behind = totals[feeder] - running_sum(customers, counts) + customers
    drop = np.add.reduceat(behind * length_km * drop_per_customer_km(cable), starts(counts))
    least, most = MV_DROP_PERCENT[area].T
    weakness = quantiles(rng, area)
    stretch = np.minimum((least + (most - least) * weakness) / drop, 3.5)[feeder]

    station_area = area[feeder]
    # Solar neighbourhoods cluster on the stronger feeders, where they hide fewer voltage drops.
    strong = (weakness < 0.5)[feeder]
    solar = strong & (quantiles(rng, 2 * station_area + strong) < SOLAR_STATION_SHARE[station_area])
    # Stations were sized for the load of their day, which some have outgrown.
    design_kva = customers * CUSTOMER_KVA * (0.75 + 1.2 * quantiles(rng, station_area))
    design_kva[solar] *= 1.5
    return network.add_feeders(
        counts,
        network.place_km(0) + offset_km * np.minimum(stretch, 1),
        length_km=length_km * stretch,
        cable=cable,
        transformer=transformer_for(design_kva),
        area=station_area,
        pv_share=np.where(solar, SOLAR_STATION_PV_SHARE, PV_SHARE),
    )


def _add_lv_grids(network: Network, busbars: Indices, customers: Indices) -> None:
    """Lay streets out from each station, the longer ones with a side street."""
    rng = network.rng
    station_area = network.stations["area"][network.buses["station"][busbars]]
    streets, totals = divide(rng, customers, STREET_CUSTOMERS[station_area])
    station, rank = members(streets)
    area = station_area[station]
    in_side = (totals * rng.uniform(0.15, 0.35, len(totals))).astype(np.int64) * (totals > 30)
    in_main = totals - in_side
    fork = (in_main * rng.uniform(0.2, 0.6, len(totals))).astype(np.int64)

    # The weakest streets have the oldest and thinnest cable.
    weakness = quantiles(rng, area)
    grade = np.where(area == RURAL, 1, 2) - (weakness > 0.7) - (weakness > 0.85)
    street, step = members(in_main)
    cable = LV_CABLES[np.maximum(grade[street] - (step > 0.6 * in_main[street]), 0)]
    behind = in_main[street] - step + np.where(step <= fork[street], in_side[street], 0)
    drop_per_km = np.add.reduceat(behind * drop_per_customer_km(cable), starts(in_main))
    spacing_km = np.clip(_lv_drop_percent(area, weakness) / drop_per_km, *CUSTOMER_SPACING_KM)

    turn = rng.random(len(busbars))[station] + rank / streets[station]
    step_km: Any = spacing_km * np.exp(2j * np.pi * turn)
    taps = network.add_streets(busbars[station], in_main, step_km, cable)
    if (forked := in_side > 0).any():
        network.add_streets(
            taps[starts(in_main) + fork][forked],
            in_side[forked],
            1j * step_km[forked],
            LV_CABLES[0],
        )
    _add_loops(network, station_area, streets, taps[np.cumsum(in_main) - 1])


def _lv_drop_percent(area: Indices, weakness: Floats) -> Floats:
    curves = [np.interp(weakness, (0, 0.5, 0.9, 1), drops) for drops in LV_DROP_PERCENT]
    return np.choose(area, curves)


def _add_loops(network: Network, area: Indices, streets: Indices, ends: Indices) -> None:
    """Join the ends of streets: within some stations, and from half of those to the next."""
    draw = quantiles(network.rng, area)
    meshed = draw < MESHED_STATION_SHARE[area]
    station, rank = members(streets)
    later = np.flatnonzero(meshed[station] & (rank > 0))
    network.link(ends[later - 1], ends[later], LV_CABLES[2])

    feeder = network.stations["feeder"][network.buses["station"][ends[starts(streets)]]]
    has_next = np.append(feeder[1:] == feeder[:-1], False)
    first = starts(streets)
    coupled = np.flatnonzero(has_next & (draw < MESHED_STATION_SHARE[area] / 2))
    network.link(ends[first[coupled]], ends[first[coupled + 1]], LV_CABLES[2])
    spare = np.flatnonzero(has_next & (draw > 0.7) & (area != RURAL))
    network.add_open_ties(ends[first[spare]], ends[first[spare + 1]], LV_CABLES[2])
