"""How far each reading may go: to its limit, or a margin beyond what it is if that is broken."""

from typing import NamedTuple

import numpy as np

from ....kernels import sensors
from ....kernels.arrays import Index, Real
from ....kernels.network import BASE_KVA
from ...flow.limits import RULES
from ...flow.load_flow import LoadFlow
from ...flow.settings import Limits
from ...model.kinds import branch_slices
from ...model.prepared import Prepared
from ...model.zones import Zone
from .settings import CapacitySettings

_RULES = {
    "loading": "overload",
    "voltage_drop": "voltage_problem",
    "lv_voltage_drop": "lv_voltage_problem",
    "overvoltage": "overvoltage",
    "unbalance": "unbalance_problem",
}
#: These limits lie at a branch, and the others at a customer.
AT_BRANCHES = ("loading", "reverse_flow")


class Criteria(NamedTuple):
    """By limit, the highest percentage that each branch or customer may have, or NaN for any."""

    allowed: dict[str, Real]

    @staticmethod
    def of(flow: LoadFlow, limits: Limits, settings: CapacitySettings) -> "Criteria":
        known = flow.check(limits).rules
        bounds = {
            name: RULES[rule].bound(limits) * RULES[rule].percent
            for name, rule in _RULES.items()
            if rule in known and (settings.lv_rule or name != "lv_voltage_drop")
        }
        if settings.reverse_flow_percent is not None:
            bounds["reverse_flow"] = settings.reverse_flow_percent
        now = {name: percentages(flow, name) for name in bounds}
        return Criteria(
            {
                name: np.where(now[name] <= bound, bound, now[name] + settings.margin_percent)
                for name, bound in bounds.items()
            }
        )

    def within(self, zone: Zone, whole: Prepared) -> "Criteria":
        branches, loads = zone.branches(whole), zone.rows["loads"]
        return Criteria(
            {k: v[branches if k in AT_BRANCHES else loads] for k, v in self.allowed.items()}
        )

    def slack(self, flow: LoadFlow) -> dict[str, Real]:
        """Return the percentage points that a state leaves of each."""
        return {name: most - percentages(flow, name) for name, most in self.allowed.items()}


def percentages(flow: LoadFlow, limit: str) -> Real:
    if limit != "reverse_flow":
        rule = RULES[_RULES[limit]]
        return getattr(flow.readings, rule.reading) * rule.percent
    branch, rating_pu = transformer_ratings_pu(flow.prepared)
    v_pu = flow.phasors_pu(flow.prepared.network.branches.from_bus[branch])
    i_pu = flow.end_currents_pu(branch, np.ones(len(branch), np.bool_))
    upward = np.full(len(flow.readings.loss_kw), np.nan)
    upward[branch] = -100 * sensors.powers_pu(v_pu, i_pu).real / rating_pu
    return np.where(np.isnan(flow.readings.loss_kw), np.nan, upward)


def transformer_ratings_pu(prepared: Prepared) -> tuple[Index, Real]:
    """Return the branches that start at a transformer's high voltage, and their rated powers."""
    grid, where = prepared.grid, branch_slices(prepared.grid)
    branch = np.r_[where["transformer"], where["winding_hv"]].astype(np.int32)
    two, three = grid["transformers"], grid["three_winding_transformers"]
    return branch, np.append(two["rating_kva"] * two["parallel"], three["hv_rating_kva"]) / BASE_KVA
