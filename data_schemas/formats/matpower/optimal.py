"""A case's costs and limits, by the rules of MATPOWER's `runopf`.

Nothing here stops a load flow. What cannot be modelled is noted, and stops an optimisation.
"""

from typing import Any

import numpy as np

from ...costs import points_text, polynomial_text, read_lines, read_polynomial
from .case import Case
from .columns import CONSTANTS
from .inventory import OPTIMAL_FIELDS


def add_columns(case: Case) -> None:
    bus, gen, branch, annotate = case.bus, case.gen, case.branch, case.builder.annotate
    lowest_pu, highest_pu = bus.finite("VMIN"), bus.finite("VMAX")
    annotate(
        "buses",
        bus,
        min_voltage_pu=np.maximum(lowest_pu, 0),
        max_voltage_pu=np.where(highest_pu > 0, highest_pu, np.nan),
        start_voltage_pu=np.where(bus.finite("VM") > 0, bus.finite("VM"), np.nan),
        start_angle_deg=bus.finite("VA"),
    )
    least_deg, most_deg = branch.finite("ANGMIN"), branch.finite("ANGMAX")
    is_free = (least_deg == 0) & (most_deg == 0)
    angles = {
        "angle_min_deg": np.where(is_free | (least_deg <= -360), np.nan, least_deg),
        "angle_max_deg": np.where(is_free | (most_deg >= 360), np.nan, most_deg),
    }
    annotate("branches", branch, **{k: v for k, v in angles.items() if np.isfinite(v).any()})

    reasons = _unmodelled(case)
    try:
        costs = _costs(case)
    except ValueError as error:
        costs = {}
        reasons.append(str(error))
    powers = {"p_min_kw": 1e3 * gen.finite("PMIN"), "p_max_kw": 1e3 * gen.finite("PMAX")}
    reactive = {"q_min_kvar": 1e3 * gen.finite("QMIN"), "q_max_kvar": 1e3 * gen.finite("QMAX")}
    annotate("generators", gen, dispatchable=True, **powers, **costs)
    annotate("sources", gen, dispatchable=True, **powers, **reactive, **costs)
    if reasons:
        annotate("sources", gen, not_optimizable="; ".join(reasons))


def _unmodelled(case: Case) -> list[str]:
    gen = case.gen
    reasons = [f"mpc.{name} is not modelled" for name in OPTIMAL_FIELDS if name in case.present]
    p_min, p_max = gen.number("PMIN", 0), gen.number("PMAX", 0)
    has_q = (gen.number("QMIN", 0) != 0) | (gen.number("QMAX", 0) != 0)
    for rows, what in (
        (gen.number("PC1", 0) != gen.number("PC2", 0), "a capability curve"),
        ((p_min < 0) & (p_max == 0) & has_q, "a dispatchable load with a power factor"),
        (np.isinf(p_min), "an infinite PMIN"),
    ):
        if len(lines := gen.rows[rows & (gen.number("GEN_STATUS") > 0)]):
            reasons.append(f"{case.fields.row_word} {lines[0]} has {what}, which is not modelled")
    return reasons


def _costs(case: Case) -> dict[str, Any]:
    matrix, count = case.fields.values.get("gencost"), len(case.gen)
    if not isinstance(matrix, np.ndarray) or not matrix.size:
        return {}
    if len(matrix) not in (count, 2 * count) or matrix.shape[1] < CONSTANTS["COST"]:
        raise ValueError("mpc.gencost needs one or two whole rows for each generator")
    columns: dict[str, list[str | None]] = {}
    for number, row in enumerate(matrix.astype(float)):
        try:
            name, text = _curve(row)
        except ValueError as error:
            raise ValueError(f"row {number + 1} of mpc.gencost {error}") from None
        columns.setdefault("q_" * (number >= count) + name, [None] * count)[number % count] = text
    return columns


def _curve(row: np.ndarray) -> tuple[str, str]:
    """Return the column and its text, for kW instead of MW."""
    model, count, values = row[0], row[CONSTANTS["NCOST"] - 1], row[CONSTANTS["COST"] - 1 :]
    is_points = model == CONSTANTS["PW_LINEAR"]
    if not is_points and model != CONSTANTS["POLYNOMIAL"]:
        raise ValueError("has a model other than 1 or 2")
    if count not in range(len(values) // (1 + is_points) + 1):
        raise ValueError("has fewer values than its NCOST says")
    if is_points:
        read_lines(text := points_text(values[: 2 * int(count)].reshape(-1, 2) * (1e3, 1)))
        return "cost_points", text
    rising = values[: int(count)][::-1] * 1e-3 ** np.arange(count)
    read_polynomial(text := polynomial_text(rising) or "0")
    return "cost_polynomial", text
