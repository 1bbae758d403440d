"""What a short-circuit study asks for, and how the results state it."""

from dataclasses import dataclass
from typing import Self

from ....data_schemas.tables.faults import CASES
from ...studies.sections import Section

FAULTS = ("three-phase", "two-phase", "earth")
LV_TOLERANCES_PERCENT = (10, 6)
CLEARING_S = 5.0
ASSUMED_SOURCE_KA = 10.0
ASSUMED_END_TEMPERATURE_C = 160.0
ASSUMED_INVERTER_RATIO = 1.2


@dataclass(frozen=True)
class FaultSettings:
    """The keys of `[short_circuit]`. `source_mva` and `end_temperature_c` fill only blank cells."""

    fault: str = FAULTS[0]
    case: str = CASES[0]
    lv_tolerance_percent: int = LV_TOLERANCES_PERCENT[0]
    assume_missing: bool = False
    source_mva: float | None = None
    end_temperature_c: float | None = None
    at_bus: str | None = None

    @classmethod
    def read(cls, section: Section) -> Self:
        tolerance = section.whole("lv_tolerance_percent", LV_TOLERANCES_PERCENT[0])
        if tolerance not in LV_TOLERANCES_PERCENT:
            section.refuse("lv_tolerance_percent", "is not in IEC 60909", "Give 10 or 6")
        chosen = cls(
            section.choice("fault", FAULTS),
            section.choice("case", CASES),
            tolerance,
            section.flag("assume_missing", False),
            section.number("source_mva", None, 1e-3, 1e9),
            section.number("end_temperature_c", None, 20, 1000),
            section.text("at_bus", None),
        )
        if chosen.at_bus is not None and chosen.fault != FAULTS[0]:
            problem = f"is not computed for the fault {chosen.fault!r}"
            section.error("at_bus", problem, "Leave it out, or choose the fault 'three-phase'")
        return chosen

    @property
    def is_max(self) -> bool:
        return self.case == "max"

    @property
    def to_earth(self) -> bool:
        return self.fault == "earth"

    @property
    def checks_fuses(self) -> bool:
        return self.to_earth and not self.is_max

    def notes(self) -> list[str]:
        """Return the method and every assumption that was allowed, as sentences."""
        from ....kernels.faults.standard import HV_FACTORS, LV_FACTORS

        lv_factor = LV_FACTORS[self.lv_tolerance_percent][self.case]
        notes = [
            f"{self.case.capitalize()}imum {self.fault} fault without fault impedance, by IEC "
            f"60909. The voltage factor is {lv_factor:g} below 1 kV and {HV_FACTORS[self.case]:g} "
            "above. Taps are neutral, and the peak is by method C.",
            "Lines are at 20 °C, transformers have K_T, and motors and inverters feed in."
            if self.is_max
            else "Lines are at their end temperature, and motors and inverters are left out.",
        ]
        if self.to_earth:
            notes.append("Where a line has a neutral, all of the current returns through that.")
        if self.at_bus is not None:
            notes.append(f"Voltages and branch currents are for a fault at bus {self.at_bus!r}.")
        if self.assume_missing or (self.source_mva, self.end_temperature_c) != (None, None):
            notes.append("Blank data are assumed on request. The table `assumptions` lists them.")
        return notes
