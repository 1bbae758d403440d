"""Short-circuit currents of a grid or a study."""

from pathlib import Path
from typing import Any

from ..analyses.short_circuit.analysis import ShortCircuit
from .results import Place, Results
from .runs import run_analysis


def short_circuit(
    source: Any,
    results: Place,
    *,
    fault: str | None = None,
    case: str | None = None,
    lv_tolerance_percent: int | None = None,
    assume_missing: bool = False,
    source_mva: float | None = None,
    end_temperature_c: float | None = None,
    fuse_curves: Place | None = None,
    at_bus: str | int | None = None,
    **options: Any,
) -> Results:
    """Compute the current of a fault at every bus by IEC 60909, and check ratings and fuses.

    `fault` is "three-phase" (the default), "two-phase" or "earth", and `case` is "max" (the
    default) or "min". Missing data raise InputError, unless `source_mva`, `end_temperature_c` or
    `assume_missing` fills them. `at_bus` adds the voltages and branch currents of one fault.
    `source` is a grid or a study, and the other options are those of `solve`.
    """
    settings = {
        "fault": fault,
        "case": case,
        "lv_tolerance_percent": lv_tolerance_percent,
        "assume_missing": assume_missing or None,
        "source_mva": source_mva,
        "end_temperature_c": end_temperature_c,
        "fuse_curves": None if fuse_curves is None else Path(fuse_curves),
        "at_bus": at_bus,
    }
    return run_analysis(ShortCircuit, source, results, settings, **options)
