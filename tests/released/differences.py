"""Whether today's output holds all that a release's did. It may hold more, in any order of rows."""

import json
import math
import re

import pandas as pd

#: Columns that together name a row of any export.
KEYS = (
    *("scenario", "substation_id", "kind", "id", "bus_id", "branch_id", "load_id"),
    *("problem", "quantity", "side", "year", "time"),
)


def differences(released, today, tolerance, ignored="(?!)"):
    """List how two folders of `read_out` differ, but for names that match the pattern `ignored`."""
    found = []
    for file in sorted(released.iterdir()):
        old, new = _load(file), _load(today / file.name)
        if file.suffix == ".csv":
            keys = [key for key in KEYS if key in old and key in new]
            old, new = (_columns(table, keys, tolerance) for table in (old, new))
        found += _differences(old, new, tolerance, re.compile(ignored), file.name)
    return found


def _load(file):
    if file.suffix == ".json":
        return json.loads(file.read_text())
    return pd.read_csv(file, dtype=str, keep_default_na=False)


def _columns(table, keys, tolerance):
    table = table.sort_values(keys)
    if tolerance and {"min_voltage_time", "max_voltage_time"} <= set(table):
        # Where the voltage never moves, any step may be named as its extreme.
        low, high = (pd.to_numeric(table[f"{end}_voltage_pu"]) for end in ("min", "max"))
        table.loc[high - low < tolerance, ["min_voltage_time", "max_voltage_time"]] = ""
    return {
        name: [cell if name in keys else _number(cell) for cell in cells]
        for name, cells in table.items()
    }


def _number(cell):
    try:
        return float(cell)
    except ValueError:
        return cell


def _differences(old, new, tolerance, ignored, place):
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old:
            if ignored.fullmatch(name):
                continue
            if name in new:
                yield from _differences(old[name], new[name], tolerance, ignored, f"{place} {name}")
            else:
                yield f"{place} {name} is gone"
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for number, pair in enumerate(zip(old, new, strict=True)):
            if found := list(_differences(*pair, tolerance, ignored, f"{place}[{number}]")):
                yield from found
                break
    elif not _is_same(old, new, tolerance):
        yield f"{place} was {old!r}, and is {new!r}"


def _is_same(old, new, tolerance):
    if isinstance(old, float) and isinstance(new, float | int):
        both_blank = math.isnan(old) and math.isnan(new)
        return both_blank or math.isclose(old, new, rel_tol=tolerance + 1e-12, abs_tol=tolerance)
    return old == new
