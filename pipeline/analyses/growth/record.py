"""What the years of a growth study have shown: first years beyond limits, and figures by year."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ....data_schemas.results import BUILT_IN
from ....data_schemas.results.growth import YEARLY
from ....data_schemas.stores.results_store import PartResult
from ....kernels.arrays import Mask, Real
from ...flow.failed_zones import FailedZone, lost_buses, zones_by_substation
from ...flow.totals import by_substation
from ...model.prepared import Prepared

#: The problem of a bus that has no solution.
FAILED = "failed"


@dataclass
class Record:
    """`first` has, for each problem, each row's first year with it, or NaN.

    `rows` has each year's figures by substation, and `latest` the problems of the last one added.
    """

    first: dict[str, Real] = field(default_factory=dict)
    rows: dict[int, Mapping[str, np.ndarray]] = field(default_factory=dict)
    latest: Mapping[str, Mask] = field(default_factory=dict)

    def add(self, year: int, problems: Mapping[str, Mask], row: Mapping[str, np.ndarray]) -> None:
        """Note a year. The problem `FAILED` is by bus."""
        first = {name: np.where(has, year, np.nan) for name, has in problems.items()}
        self.join(Record(first, {year: row}))
        self.latest = problems

    def join(self, other: "Record") -> None:
        for name, years in other.first.items():
            self.first[name] = np.fmin(self.first.get(name, np.nan), years)
        self.rows |= other.rows

    def enter(self, result: PartResult, prepared: Prepared) -> None:
        """Add the first years and the figures by year to the last year's result."""
        by, years = by_substation(prepared), sorted(self.rows)
        arrays = {f"first_{k}_year": first for k, first in self.first.items() if k != FAILED}
        for name, first in arrays.items():
            result.substations[name] = by[BUILT_IN.array(name).dimensions[0]].min(first)
        of_bus = self.first[FAILED]
        arrays["first_failed_year"] = of_bus[prepared.grid["loads"]["bus_id"]]
        result.substations["first_failed_year"] = by["bus"].min(of_bus[: prepared.own_buses])
        arrays["year"] = np.array(years)
        for name in self.rows[years[0]]:
            arrays[YEARLY + name] = np.column_stack([self.rows[year][name] for year in years])
        result.arrays |= BUILT_IN.variables(arrays)


def failed_buses(prepared: Prepared, failed: Mask, zones: tuple[FailedZone, ...] = ()) -> Mask:
    """Return the buses of these failed subsystems and zones."""
    return np.isin(prepared.topology["subsystem"], np.flatnonzero(failed)) | lost_buses(
        prepared, zones
    )


def failure_counts(
    prepared: Prepared, failed: Mask, zones: tuple[FailedZone, ...] = ()
) -> dict[str, np.ndarray]:
    """Return a year's figures on these failed subsystems and zones."""
    by, bus = by_substation(prepared), prepared.grid["loads"]["bus_id"]
    lost = failed_buses(prepared, failed, zones)[bus] & prepared.is_customer
    return {
        "failed_customers": by["customer"].count(lost),
        "failed_subsystems": by["subsystem"].count(failed) + zones_by_substation(prepared, zones),
    }
