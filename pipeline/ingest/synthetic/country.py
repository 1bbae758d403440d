"""The plan of a country: how large its substations are and where they lie."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ....data_schemas.errors import InputError
from ...flow.settings import SUBSTATION_KINDS, require_choice
from .sampling import Floats, Indices, split

FEWEST_BUSES = 100
MOST_BUSES = 500_000_000
BUSES_PER_CUSTOMER = 8
BUSES_PER_SUBSTATION = 96_000
FULL_COUNTRY_SUBSTATIONS = 250
CITY_SHARE = 0.035
CITY_CUSTOMERS = range(400, 120_001)
POSTCODES = range(1000, 10_000)

# Places are complex numbers: kilometres east and north of this longitude and latitude.
_ORIGIN_DEG = (5.3, 52.1)
_KM_PER_DEG = (68.4, 111.2)
# fmt: off
_OUTLINE_DEG = np.array([
    (3.45, 51.52), (4.10, 51.98), (4.52, 52.40), (4.73, 52.95), (5.08, 52.90), (5.27, 52.70),
    (5.02, 52.60), (5.05, 52.36), (5.60, 52.62), (5.65, 52.83), (5.38, 52.88), (5.45, 53.20),
    (5.95, 53.39), (6.80, 53.45), (7.20, 53.22), (7.05, 52.65), (6.72, 52.60), (7.05, 52.35),
    (6.72, 51.90), (5.98, 51.80), (6.22, 51.45), (5.95, 51.03), (6.05, 50.76), (5.68, 50.76),
    (5.78, 51.15), (5.05, 51.42), (4.25, 51.38),
])
# fmt: on


@dataclass(frozen=True)
class SubstationSpec:
    """One substation. `number` counts from 1 over the country."""

    number: int
    buses: int
    city_customers: int
    place_km: complex
    radius_km: float
    rural_share: float
    postcodes: range


@dataclass(frozen=True)
class PieceSpec:
    """Neighbouring substations that no MV branch joins to the rest of the country."""

    number: int
    seed: int
    substations: tuple[SubstationSpec, ...]
    is_regulated: bool = False
    #: Where all the country's substations lie, if an HV grid joins them.
    hv_places_km: tuple[complex, ...] = ()

    @property
    def buses(self) -> int:
        return sum(substation.buses for substation in self.substations)


def plan_country(buses: int, seed: int, supply: str = "ideal") -> list[PieceSpec]:
    """Return the pieces of a country with exactly this many MV and LV buses."""
    require_choice("The kind of substation", supply, SUBSTATION_KINDS)
    if not FEWEST_BUSES <= buses <= MOST_BUSES:
        raise InputError(
            f"A synthetic grid cannot have {buses:,} buses. "
            f"Ask for {FEWEST_BUSES} to {MOST_BUSES:,}."
        )
    if seed < 0:
        raise InputError(f"The seed {seed} is negative. Give a whole number from 0 up.")
    rng = np.random.default_rng(seed)
    count = 3 if 5_000 <= buses < 150_000 else max(2, round(buses / BUSES_PER_SUBSTATION))
    places_km, spacing_km = _places(rng, count)
    city = int(np.abs(places_km).argmin())
    sizes, city_customers = _sizes(rng, buses, count, city)
    rural_shares = _rural_shares(rng, places_km)
    codes = len(POSTCODES) // max(count, FULL_COUNTRY_SUBSTATIONS)
    substations = [
        SubstationSpec(
            number=i + 1,
            buses=int(sizes[i]),
            city_customers=city_customers if i == city else 0,
            place_km=complex(places_km[i]),
            radius_km=0.56 * spacing_km,
            rural_share=float(rural_shares[i]),
            postcodes=POSTCODES[i * codes : (i + 1) * codes],
        )
        for i in range(count)
    ]
    groups = _neighbours(substations, 1.5 * spacing_km)
    kind = supply != "ideal", tuple(places_km.tolist()) if supply == "joined" else ()
    return [PieceSpec(i + 1, seed, group, *kind) for i, group in enumerate(groups)]


def substation_id(number: int) -> str:
    return f"S{number:03}"


def degrees(place_km: NDArray[np.complex128]) -> tuple[Floats, Floats]:
    """Return longitudes and latitudes, to about a decimetre."""
    return (
        np.round(_ORIGIN_DEG[0] + place_km.real / _KM_PER_DEG[0], 6),
        np.round(_ORIGIN_DEG[1] + place_km.imag / _KM_PER_DEG[1], 6),
    )


def _sizes(rng: np.random.Generator, buses: int, count: int, city: int) -> tuple[Indices, int]:
    """Return the buses of each substation, and the customers of the city mesh."""
    city_customers = min(int(CITY_SHARE * buses / BUSES_PER_CUSTOMER), CITY_CUSTOMERS[-1])
    if city_customers not in CITY_CUSTOMERS:
        city_customers = 0
    city_buses = city_customers * BUSES_PER_CUSTOMER
    spread = 0.04 if count == 2 else 0.35
    weights = np.exp(spread * rng.standard_normal(count).clip(-2, 2))
    # A small mesh is part of its substation's share; a large one comes on top of it.
    weights[city] *= max(1 - city_buses * count / buses, 0.5)
    sizes = split(np.array([buses - city_buses]), np.array([count]), weights)
    sizes[city] += city_buses
    return sizes, city_customers


def _places(rng: np.random.Generator, count: int) -> tuple[NDArray[np.complex128], float]:
    """Return places on a honeycomb, row by row. A small country fills only the middle."""
    outline = ((_OUTLINE_DEG - _ORIGIN_DEG) * _KM_PER_DEG).view(np.complex128).ravel()
    needed = max(count, FULL_COUNTRY_SUBSTATIONS)
    spacing_km = 210 / needed**0.5
    while True:
        reach = int(200 / spacing_km)
        row, column = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
        places = spacing_km * (column + row % 2 / 2 - 0.866j * row)
        places = places[_inside(places, outline)]
        if len(places) >= needed:
            break
        spacing_km *= 0.99
    places = places[np.sort(np.argsort(np.abs(places), kind="stable")[:count])]
    jitter = rng.uniform(-0.12, 0.12, (count, 2)) @ np.array([1, 1j])
    return places + spacing_km * jitter, spacing_km


def _inside(places: NDArray[np.complex128], outline: NDArray[np.complex128]) -> NDArray[np.bool_]:
    """Return which places the outline winds around."""
    towards = outline - places[:, None]
    return np.abs(np.angle(np.roll(towards, 1, axis=1) * towards.conj()).sum(axis=1)) > np.pi


def _rural_shares(rng: np.random.Generator, places_km: NDArray[np.complex128]) -> Floats:
    """Return shares that average a fifth and grow to the north-east, so maps show regions."""
    remoteness = places_km.real + places_km.imag
    remoteness = remoteness + rng.normal(0, 0.6 * remoteness.std(), len(places_km))
    rank = np.argsort(np.argsort(remoteness))
    return 0.04 + 0.32 * (rank + 0.5) / len(rank)


def _neighbours(
    substations: list[SubstationSpec], within_km: float
) -> list[tuple[SubstationSpec, ...]]:
    """Group consecutive substations that lie side by side: in pairs, or all of a tiny country."""
    if len(substations) <= 3:
        return [tuple(substations)]
    groups: list[tuple[SubstationSpec, ...]] = [(substations[0],)]
    for substation in substations[1:]:
        last = groups[-1]
        if len(last) == 1 and abs(substation.place_km - last[0].place_km) < within_km:
            groups[-1] = (*last, substation)
        else:
            groups.append((substation,))
    return groups
