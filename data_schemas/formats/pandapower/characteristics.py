"""Values that a net looks up: by a tap position or step in a table, and by power on a curve."""

import numpy as np

from ..records import Flags, Floats, Records, positions
from .files import attributes, class_name
from .net import Net


def at_step(
    net: Net, records: Records, where: Flags, step: str, column: str, own: Floats
) -> Floats:
    """Return a column of the element's characteristic table in the rows `where`, and else `own`."""
    if not where.any():
        return own
    kind, what = ("shunt", "step") if records.name == "shunt" else ("trafo", "tap")
    table, found = net[f"{kind}_characteristic_table"], np.full(len(records), np.nan)
    keys = zip(table.number("id_characteristic"), table.number("step"), strict=True)
    values = dict(zip(keys, table.finite(column), strict=True))
    wanted = records.number("id_characteristic_table")[where], records.number(step)[where]
    found[where] = [values.get(key, np.nan) for key in zip(*wanted, strict=True)]
    records.refuse(
        where & np.isnan(found),
        f"has no {column} in its {what} characteristic, in {table.name}",
        f"Add that row, or switch {what}_dependency_table off",
        step,
    )
    return np.where(where, found, own)


def reactive_limits_mvar(net: Net, records: Records) -> tuple[Floats, Floats]:
    """Return the least and most reactive power, from the capability curve at `p_mw` if any."""
    limits = records.finite("min_q_mvar"), records.finite("max_q_mvar")
    # Version 3.0 had other names.
    name, column = "q_capability_characteristic", "id_q_capability_characteristic"
    name = name if name in net.frames else "q_capability_curve_characteristic"
    column = column if column in records else "id_q_capability_curve_characteristic"
    on_curve = records.flag("reactive_capability_curve", False) & records.flag("in_service", True)
    if name not in net.frames:
        records.warn(
            on_curve,
            "is ignored, as in pandapower, since the net has no q_capability_characteristic",
            "Make that with create_q_capability_characteristics_object",
            "reactive_capability_curve",
            code="ignored",
        )
        return limits
    curves, p_mw = net[name], records.number("p_mw")
    at = positions(records.number(column, -1).clip(-1, 2**53).astype(np.int64), curves.rows)
    records.refuse(on_curve & (at < 0), f"is not in {name}", "Correct it", column)
    for limit, side in zip(limits, ("min", "max"), strict=True):
        for row in np.unique(at[on_curve]).tolist():
            mine = on_curve & (at == row)
            limit[mine] = np.interp(p_mw[mine], *_points(curves, f"q_{side}_characteristic", row))
    return limits


def _points(curves: Records, column: str, row: int) -> Floats:
    cell = curves.columns[column][row] if column in curves else None
    given = attributes(cell, curves.file)
    try:
        points = np.array([given["x_vals"], given["y_vals"]], float)
    except (KeyError, TypeError, ValueError, OverflowError):
        points = np.zeros(0)
    usable = points.ndim == 2 and points.size and np.isfinite(points).all()
    if not usable or class_name(cell) != "Characteristic":
        curves.refuse(
            np.arange(len(curves)) == row,
            f"its {column} is not a Characteristic of straight lines through points",
            "Make it again with create_q_capability_characteristics_object",
        )
    return points
