"""What households have, as the study file gives it. Shares and energies default to the paper's.

That is Table II of Hoogsteen et al., "Integrating LV Network Models and Load-Flow Calculations
into Smart Grid Planning". It gives no powers or times.
"""

import math
from dataclasses import dataclass, field, fields
from typing import Any

from ...studies.sections import Section

#: A household's own energy lies within this share of the mean, on either side.
ENERGY_SPREAD = 0.5
#: Cars come and go within these hours of the usual time, on either side.
ARRIVAL_SPREAD_H, DEPARTURE_SPREAD_H = 2.0, 1.0
#: The heat demand of the coldest hour over that of the mean one.
HEAT_PEAK = 1.4
LARGEST = 1000


def _key(default: float, least: float = 0, most: float = LARGEST) -> Any:
    return field(default=default, metadata={"range": (least, most)})


@dataclass(frozen=True)
class BaseLoad:
    """The use that cannot be moved in time."""

    energy_kwh: float = _key(9.917)
    power_factor: float = _key(0.95, 0.1, 1)


@dataclass(frozen=True)
class Appliances:
    """Machines such as dishwashers, whose runs can wait."""

    share: float = _key(1.0, 0, 1)
    energy_kwh: float = _key(2.726)
    runs: int = _key(2, 1, 10)
    power_kw: float = _key(2.0, 0.01)
    wait_h: float = _key(8.0, 0, 20)


@dataclass(frozen=True)
class Ev:
    """An electric car, which charges between its arrival and its departure."""

    share: float = _key(0.9, 0, 1)
    energy_kwh: float = _key(6.587)
    power_kw: float = _key(3.7, 0.01)
    arrival_h: float = _key(18.0, 0, 24)
    departure_h: float = _key(7.0, 0, 24)

    @property
    def stay_h(self) -> float:
        return (self.departure_h - self.arrival_h) % 24


@dataclass(frozen=True)
class HeatPump:
    """A heat pump, whose buffer lets it run at other times than the heat is needed."""

    share: float = _key(1.0, 0, 1)
    energy_kwh: float = _key(5.715)
    power_kw: float = _key(2.0, 0.01)
    buffer_kwh: float = _key(2.0)


@dataclass(frozen=True)
class Pv:
    """Solar panels."""

    share: float = _key(0.3, 0, 1)
    energy_kwh: float = _key(0.72)
    daylight_h: float = _key(8.0, 1, 24)


@dataclass(frozen=True)
class Battery:
    """A home battery."""

    share: float = _key(0.2, 0, 1)
    capacity_kwh: float = _key(8.5)
    power_kw: float = _key(3.7, 0.01)


@dataclass(frozen=True)
class Equipment:
    """All the kinds of device, each with its settings."""

    base_load: BaseLoad = field(default_factory=BaseLoad)
    appliances: Appliances = field(default_factory=Appliances)
    ev: Ev = field(default_factory=Ev)
    heat_pump: HeatPump = field(default_factory=HeatPump)
    pv: Pv = field(default_factory=Pv)
    battery: Battery = field(default_factory=Battery)


def read_equipment(section: Section) -> Equipment:
    """Refuse sizes with which any household's need could exceed its limits."""
    usual, most = Equipment(), 1 + ENERGY_SPREAD
    tables = {name: section.table(name) for name in vars(usual)}
    read = Equipment(**{name: _read(tables[name], device) for name, device in vars(usual).items()})

    def require_power(name: str, power_kw: float, needed_kw: float, why: str) -> None:
        if power_kw < needed_kw and getattr(read, name).share:
            least = math.ceil(100 * needed_kw) / 100
            problem = f"{power_kw:g} kW is too little for {most:g} times the mean energy {why}"
            tables[name].error("power_kw", problem, f"Give {least:g} or more, or less energy_kwh")

    ev, spread_h = read.ev, ARRIVAL_SPREAD_H + DEPARTURE_SPREAD_H
    # Only whole quarter hours at home count.
    if (shortest_h := ev.stay_h - spread_h - 0.5) < 0.5 or ev.stay_h > 24 - spread_h:
        problem = f"is {ev.stay_h:g} hours after arrival_h"
        tables["ev"].error("departure_h", problem, "Let cars stay for 4 to 21 hours")
    else:
        why = f"in the shortest stay of {shortest_h:g} hours"
        require_power("ev", ev.power_kw, most * ev.energy_kwh / shortest_h, why)
    pump, runs = read.heat_pump, read.appliances
    needed_kw = most * HEAT_PEAK * pump.energy_kwh / 24
    require_power("heat_pump", pump.power_kw, needed_kw, "in the coldest hour")
    longest_h = 23.75 - runs.wait_h
    why = f"in a run of {longest_h:g} hours, which is what wait_h leaves of a day"
    require_power("appliances", runs.power_kw, most * runs.energy_kwh / runs.runs / longest_h, why)
    return read


def _read(table: Section, usual: Any) -> Any:
    values = {
        key.name: (table.whole if key.type is int else table.number)(
            key.name, key.default, *key.metadata["range"]
        )
        for key in fields(usual)
    }
    return type(usual)(**values)
