"""One substation's network while it is being laid, and the steps that every district shares."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .equipment import SERVICE_CABLE, STUB_CABLE
from .sampling import Floats, Indices, members, starts

Places = NDArray[np.complex128]
AREAS = ("rural", "suburban", "urban", "city")
RURAL, SUBURBAN, URBAN, CITY = range(len(AREAS))
DEAD_END_SHARE = 0.25


class Rows:
    """A table that grows by whole blocks of rows."""

    def __init__(self) -> None:
        self._blocks: dict[str, list[NDArray[Any]]] = {}
        self._length = 0

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, name: str) -> NDArray[Any]:
        blocks = self._blocks[name]
        if len(blocks) > 1:
            blocks[:] = [np.concatenate(blocks)]
        return blocks[0]

    def add(self, **columns: ArrayLike) -> Indices:
        """Append rows, repeating single values, and return their numbers."""
        arrays = np.broadcast_arrays(*map(np.atleast_1d, columns.values()))
        for name, array in zip(columns, arrays, strict=True):
            self._blocks.setdefault(name, []).append(array.copy())
        first, self._length = self._length, self._length + len(arrays[0])
        return np.arange(first, self._length)


class Network:
    """The tables of one substation. Bus 0 is its busbar; a station is an MV/LV transformer."""

    def __init__(self, rng: np.random.Generator, place_km: complex) -> None:
        self.rng = rng
        self.buses = Rows()
        self.cables = Rows()
        self.switches = Rows()
        self.stations = Rows()
        self.customers = Rows()
        self.feeders = Rows()
        self.buses.add(place_km=place_km, station=0, is_mv=True)

    def place_km(self, buses: Indices | int) -> Places:
        return self.buses["place_km"][buses]

    def add_feeders(
        self,
        counts: Indices,
        place_km: Places,
        *,
        length_km: Floats,
        cable: ArrayLike,
        transformer: ArrayLike,
        area: ArrayLike,
        pv_share: ArrayLike,
    ) -> Indices:
        """Lay MV feeders of `counts` stations each, and return the stations' LV busbars.

        The other arguments hold for each station, or for the cable that leads to it.
        """
        station = len(self.stations) + np.arange(counts.sum())
        head = self.buses.add(
            place_km=self.place_km(0), station=station[starts(counts)], is_mv=True
        )
        self.switches.add(start=0, end=head, closed=True)
        hv = self.buses.add(place_km=place_km, station=station, is_mv=True)
        lv = self.buses.add(place_km=place_km, station=station, is_mv=False)
        self._chain(head, counts, hv, length_km, cable)
        feeder = self.feeders.add(last_bus=hv[np.cumsum(counts) - 1])
        self.stations.add(
            hv=hv,
            lv=lv,
            feeder=np.repeat(feeder, counts),
            transformer=transformer,
            area=area,
            pv_share=pv_share,
        )
        return lv

    def add_streets(
        self, start: Indices, counts: Indices, step_km: Places, cable: ArrayLike
    ) -> Indices:
        """Lay LV mains with a tap and a customer at every step, and return the taps.

        `cable` holds for each tap, and the other arguments for each street.
        """
        street, rank = members(counts)
        step_km = step_km[street]
        place_km = self.place_km(start)[street] + (rank + 1) * step_km
        station = self.buses["station"][start][street]
        taps = self.buses.add(place_km=place_km, station=station, is_mv=False)
        self._chain(start, counts, taps, np.abs(step_km), cable)

        service_km = self.rng.uniform(0.006, 0.025, len(taps))
        side = np.where(rank % 2, 1j, -1j) * step_km / np.abs(step_km)
        homes = self.buses.add(place_km=place_km + service_km * side, station=station, is_mv=False)
        self.cables.add(start=taps, end=homes, length_km=service_km, cable=SERVICE_CABLE)
        self.customers.add(bus=homes)
        return taps

    def link(self, start: Indices, end: Indices, cable: int) -> None:
        """Lay cables straight between buses."""
        length_km = np.maximum(np.abs(self.place_km(start) - self.place_km(end)), 0.005)
        self.cables.add(start=start, end=end, length_km=length_km, cable=cable)

    def add_open_ties(self, start: Indices, end: Indices, cable: int) -> None:
        """Lay cables that stay live from `start` up to an open switch at `end`."""
        tips = self.add_spurs(start, self.place_km(end), cable)
        self.switches.add(start=tips, end=end, closed=False)

    def add_spurs(self, start: Indices, place_km: Places, cable: int) -> Indices:
        """Lay cables from buses to new buses at these places, and return those."""
        tips = self.buses.add(
            place_km=place_km,
            station=self.buses["station"][start],
            is_mv=self.buses["is_mv"][start],
        )
        self.link(start, tips, cable)
        return tips

    def fill(self, buses: int) -> None:
        """Add joints and dead ends until there are this many buses."""
        dead_ends = int(DEAD_END_SHARE * (buses - len(self.buses)))
        self._add_joints(buses - len(self.buses) - dead_ends)
        roots = np.sort(self.rng.choice(np.flatnonzero(~self.buses["is_mv"]), dead_ends))
        length_km = self.rng.uniform(0.002, 0.012, dead_ends)
        ends = self.buses.add(
            place_km=self.place_km(roots) + length_km * 1j ** self.rng.integers(4, size=dead_ends),
            station=self.buses["station"][roots],
            is_mv=False,
        )
        self.cables.add(start=roots, end=ends, length_km=length_km, cable=STUB_CABLE)

    def _add_joints(self, count: int) -> None:
        """Cut cables into equal sections, the long ones into more."""
        old, self.cables = self.cables, Rows()
        weights = np.sqrt(old["length_km"])
        reached = np.cumsum(weights * self.rng.uniform(0.3, 1.7, len(old)))
        joints = np.diff(np.rint(reached / reached[-1] * count), prepend=0).astype(np.int64)

        cut, rank = members(joints)
        start, end = old["start"][cut], old["end"][cut]
        along = (rank + 1) / (joints[cut] + 1)
        new = self.buses.add(
            place_km=(1 - along) * self.place_km(start) + along * self.place_km(end),
            station=self.buses["station"][end],
            is_mv=self.buses["is_mv"][end],
        )
        section_ends = np.insert(new, np.cumsum(joints), old["end"])
        self._chain(
            old["start"],
            joints + 1,
            section_ends,
            np.repeat(old["length_km"] / (joints + 1), joints + 1),
            np.repeat(old["cable"], joints + 1),
        )

    def _chain(
        self, start: Indices, counts: Indices, buses: Indices, length_km: Floats, cable: ArrayLike
    ) -> None:
        """Lay a cable from each start through its group of buses."""
        previous = np.roll(buses, 1)
        previous[starts(counts)] = start
        self.cables.add(start=previous, end=buses, length_km=length_km, cable=cable)
