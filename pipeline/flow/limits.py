"""The one check of limits: which of them a state breaks, and by how much."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...data_schemas.results.load_flow import UNBALANCE_PERCENT
from ...kernels.arrays import Mask, Real
from .readings import Readings
from .settings import Limits


class Rule(NamedTuple):
    """An upper limit on one of the `Readings`, for each row of a `dimension`.

    `limit` is a field of `Limits` or a fixed value, and `column` the one that counts the rows
    beyond it. `percent` turns the reading's unit into percentage points.
    """

    dimension: str
    reading: str
    limit: str | float
    column: str
    percent: float = 1.0

    def bound(self, limits: Limits) -> float:
        return getattr(limits, self.limit) if isinstance(self.limit, str) else self.limit


RULES = {
    "overload": Rule("branch", "loading_percent", "loading_percent", "overloaded_branches"),
    "voltage_problem": Rule(
        "customer", "drop_percent", "drop_percent", "customers_with_voltage_problem"
    ),
    "lv_voltage_problem": Rule(
        "customer", "lv_drop_percent", "lv_drop_percent", "customers_with_lv_voltage_problem"
    ),
    "overvoltage": Rule(
        "customer", "customer_highest_pu", "overvoltage_pu", "customers_with_overvoltage", 100.0
    ),
    "unbalance_problem": Rule(
        "customer",
        "customer_unbalance_percent",
        UNBALANCE_PERCENT,
        "customers_with_unbalance_problem",
    ),
}
#: What a search must keep unless it is asked for more. The LV-only rule is not among them.
USUAL_RULES = ("overload", "voltage_problem", "overvoltage")


class Violation(NamedTuple):
    """The `row` of a rule's dimension that lies `excess` percentage points beyond its limit."""

    rule: str
    row: int
    excess: float


@dataclass(frozen=True)
class Violations:
    """How a state stands to the limits. Each answer is worked out when it is asked for.

    A row without a reading breaks no limit, but a state with an unsolved subsystem never `holds`.
    """

    readings: Readings
    limits: Limits
    is_solved: bool

    @property
    def rules(self) -> list[str]:
        """The rules for which there are readings."""
        return [k for k, rule in RULES.items() if getattr(self.readings, rule.reading) is not None]

    def values(self, rule: str) -> Real:
        return getattr(self.readings, RULES[rule].reading)

    def known(self, rule: str) -> Mask:
        return ~np.isnan(self.values(rule))

    def broken(self, rule: str) -> Mask:
        return self.values(rule) > RULES[rule].bound(self.limits)

    def excess(self, rule: str) -> Real:
        """Return by how many percentage points each row is beyond the limit; negative within."""
        return (self.values(rule) - RULES[rule].bound(self.limits)) * RULES[rule].percent

    def worsening(self, rule: str, before: "Violations", margin: float = 0.0) -> Real:
        """Return the excess, where a row that was beyond its limit may worsen by `margin`."""
        earlier = before.excess(rule)
        return self.excess(rule) - np.where(earlier > 0, earlier + margin, 0)

    def worst(
        self,
        rules: Collection[str] = USUAL_RULES,
        before: "Violations | None" = None,
        margin: float = 0.0,
    ) -> Violation | None:
        """Return the largest excess, or worsening since `before`, if any limit is broken."""
        found = []
        for rule in (rule for rule in self.rules if rule in rules):
            excess = self.worsening(rule, before, margin) if before else self.excess(rule)
            if len(rows := np.flatnonzero(excess > 0)):
                row = int(rows[excess[rows].argmax()])
                found.append(Violation(rule, row, float(excess[row])))
        return max(found, key=lambda violation: violation.excess, default=None)

    def holds(
        self,
        rules: Collection[str] = USUAL_RULES,
        before: "Violations | None" = None,
        margin: float = 0.0,
    ) -> bool:
        """Return whether all is solved, and `worst` finds nothing."""
        return self.is_solved and self.worst(rules, before, margin) is None
