"""Zones that have collapsed inside a subsystem whose other buses are solved."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...kernels.arrays import Index, Mask, Real
from ...kernels.network import BASE_KVA
from ..model.prepared import Prepared

#: A failed zone is given this much of the most that it can carry, so that the rest solves firmly.
CARRIED_SHARE = 0.8


@dataclass(frozen=True)
class FailedZone:
    """`buses` has no solution beyond `solvable_share` of its load and generation.

    `assumed_kva` is the sum of the magnitudes of the powers with which the rest was solved.
    """

    level: str
    buses: Index
    solvable_share: float
    weakest_bus_id: str
    weakest_voltage_pu: float
    assumed_kva: float
    #: The year in which it failed, in a growth study.
    since: int | None = None

    @property
    def reason(self) -> str:
        since = "" if self.since is None else f"from {self.since}, "
        return (
            f"{since}no solution in this {self.level}; about {100 * self.solvable_share:.3g}% of "
            f"its load and generation would solve, with the weakest voltage at bus "
            f"{self.weakest_bus_id} ({self.weakest_voltage_pu:.2f} p.u.); the buses that are "
            f"conditional are solved with {self.assumed_kva:,.0f} kVA in it"
        )


def lost_buses(prepared: Prepared, zones: tuple[FailedZone, ...]) -> Mask:
    """Return which buses lie in any of the zones."""
    lost = np.zeros(prepared.network.bus_count, np.bool_)
    for zone in zones:
        lost[zone.buses] = True
    return lost


def conditional_subsystems(
    prepared: Prepared, zones: tuple[FailedZone, ...], buses: tuple[int, ...] = ()
) -> Mask:
    """Return which subsystems have one of the zones in them, or one of these buses."""
    found = prepared.topology["subsystem"][[*(zone.buses[0] for zone in zones), *buses]]
    return np.isin(range(len(prepared.layout.radial)), found)


def zones_by_substation(prepared: Prepared, zones: tuple[FailedZone, ...]) -> np.ndarray:
    """Return how many of the zones lie under each substation."""
    first = np.array([_first_bus(prepared, zone) for zone in zones], int)
    return np.bincount(prepared.topology["substation"][first], minlength=len(prepared.substations))


def _first_bus(prepared: Prepared, zone: FailedZone) -> int:
    """Return the real bus that is nearest to the source."""
    buses = zone.buses[zone.buses < len(prepared.grid["buses"])]
    return int(buses[prepared.topology["distance_km"][buses].argmin()])


def describe_zones(prepared: Prepared, zones: tuple[FailedZone, ...]) -> list[dict[str, Any]]:
    """Return each zone's entry among the failures, under the substation where it lies."""
    if not zones:
        return []
    topology, ids, own = (
        prepared.topology,
        prepared.grid["buses"].strings("bus_id"),
        prepared.own_buses,
    )
    substation = topology["substation"]
    connected = prepared.grid["loads"]["bus_id"][prepared.is_customer]
    customers, is_told = np.bincount(connected, minlength=len(substation)), np.zeros(own, np.bool_)
    entries = []
    # A feeder's entry leaves out the LV grids in it that have their own.
    for zone in sorted(zones, key=lambda zone: len(zone.buses)):
        buses = zone.buses[zone.buses < own]
        first, buses = _first_bus(prepared, zone), buses[~is_told[buses]]
        is_told[buses] = True
        entries.append(
            {
                "substation_id": prepared.substations[substation[first]],
                "first_bus_id": ids[first],
                "buses": len(buses),
                "customers": int(customers[buses].sum()),
                "reason": zone.reason,
                "zone": zone.level,
                "solvable_share": zone.solvable_share,
                "weakest_bus_id": zone.weakest_bus_id,
                "weakest_voltage_pu": zone.weakest_voltage_pu,
                "assumed_kva": zone.assumed_kva,
            }
        )
    return sorted(entries, key=lambda entry: -entry["customers"])


def powers_kva(prepared: Prepared) -> Real:
    """Return the sum of the magnitudes of each bus's loads and generators."""
    terms = prepared.network.injections
    total_pu = np.bincount(terms.bus, np.abs(terms.s_pu), prepared.network.bus_count)
    return total_pu.astype(float) * BASE_KVA
