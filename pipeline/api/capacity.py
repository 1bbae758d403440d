"""Hosting capacity of a grid or a study."""

import os
from collections.abc import Mapping
from typing import Any

from ..analyses.capacity.analysis import Capacity
from .results import Results
from .runs import run_analysis


def capacity(
    source: Any,
    results: str | os.PathLike[str],
    *,
    margin_percent: float | None = None,
    power_factor: float | None = None,
    voltage_step_percent: float | None = None,
    reverse_flow_percent: float | None = None,
    lv_rule: bool | None = None,
    requested_kw: float | None = None,
    **options: Any,
) -> Results:
    """Find the most further load, and generation, that each customer and station could add alone.

    `source` is a grid as for `solve`, or a study, whose table `[capacity]` these settings replace.
    A limit that is broken already may worsen by `margin_percent` points, by default 0.1. The
    voltage step, reverse flow and the LV-only rule count only on request. The `options` are
    `scenario`, `limits`, `phases` and the run options of `solve`. Single capacities do not add up:
    see the table "joint_capacities". With profiles, `requested_kw` adds the hours and the energy
    by which that size does not fit.
    """
    limits = options.get("limits")
    if lv_rule is None and isinstance(limits, Mapping) and "lv_drop_percent" in limits:
        lv_rule = True
    settings = {
        "margin_percent": margin_percent,
        "power_factor": power_factor,
        "voltage_step_percent": voltage_step_percent,
        "reverse_flow_percent": reverse_flow_percent,
        "lv_rule": lv_rule,
        "requested_kw": requested_kw,
    }
    return run_analysis(Capacity, source, results, settings, **options)
