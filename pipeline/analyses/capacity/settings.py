"""What a user can set for a hosting capacity."""

import math
from dataclasses import dataclass

from ...studies.sections import Section

DIRECTIONS = ("load", "generation")


@dataclass(frozen=True)
class CapacitySettings:
    """The keys of the table `[capacity]`. A limit that is None does not count."""

    #: By how many percentage points a limit that is broken already may worsen.
    margin_percent: float = 0.1
    power_factor: float = 1.0
    voltage_step_percent: float | None = None
    reverse_flow_percent: float | None = None
    lv_rule: bool = False
    #: With profiles: the size of which the hours and the energy that do not fit are wanted.
    requested_kw: float | None = None

    @classmethod
    def of(cls, section: Section) -> "CapacitySettings":
        return cls(
            section.number("margin_percent", cls.margin_percent, 0.001, 100),
            section.number("power_factor", cls.power_factor, 0.1, 1),
            section.number("voltage_step_percent", None, 0.001, 100),
            section.number("reverse_flow_percent", None, 0),
            section.flag("lv_rule", cls.lv_rule),
            section.number("requested_kw", None, 0),
        )

    def drawn(self, direction: str) -> complex:
        """Return the kVA drawn for each kW added. Load and generation both absorb kvar."""
        return complex(1 if direction == "load" else -1, math.tan(math.acos(self.power_factor)))
