"""Batteries that hold a demand under a limit for as long as their energy lasts."""

from typing import NamedTuple

from ..arrays import Real
from ..compiling import compiled


class Batteries(NamedTuple):
    """Arrays by battery. `efficiency` is that of one way, in or out.

    `side` is 1 for one that shaves the load's peak, and −1 for one that shaves that of feed-in.
    """

    power_kw: Real
    energy_kwh: Real
    limit_kw: Real
    efficiency: Real
    side: Real


class Duty(NamedTuple):
    """What each battery has done so far.

    `used_kwh` is how far it is from ready, which is full against load and empty against feed-in.
    `short_h` is the time in which it could not hold its limit.
    """

    used_kwh: Real
    most_used_kwh: Real
    shaved_kwh: Real
    short_h: Real


@compiled
def dispatch(
    batteries: Batteries, demand_kw: Real, step_h: float, duty: Duty, fed_kw: Real
) -> None:
    """Fill (step, battery) with what each feeds in, given the demand that it would see without.

    Beyond its limit a battery makes up the excess. Otherwise it gets ready again, as fast as its
    power and the limit allow.
    """
    for step in range(len(demand_kw)):
        for k in range(len(batteries.side)):
            side, power_kw = batteries.side[k], batteries.power_kw[k]
            excess_kw = side * demand_kw[step, k] - batteries.limit_kw[k]
            # Feeding in takes more from the store than it gives, and drawing puts less into it.
            feeds = side * excess_kw > 0
            kwh_per_kw = step_h * (
                1 / batteries.efficiency[k] if feeds else batteries.efficiency[k]
            )
            most_kw = min(power_kw, (batteries.energy_kwh[k] - duty.used_kwh[k]) / kwh_per_kw)
            least_kw = -min(power_kw, duty.used_kwh[k] / kwh_per_kw)
            relief_kw = min(max(excess_kw, least_kw), most_kw)
            fed_kw[step, k] = side * relief_kw
            duty.used_kwh[k] += relief_kw * kwh_per_kw
            duty.most_used_kwh[k] = max(duty.most_used_kwh[k], duty.used_kwh[k])
            duty.shaved_kwh[k] += max(relief_kw, 0.0) * step_h
            if excess_kw > relief_kw + 1e-9:
                duty.short_h[k] += step_h
