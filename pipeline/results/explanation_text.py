"""An explanation as text."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...data_schemas.errors import printable
from .summary_text import aligned

SHOWN_BRANCHES, SHOWN_CUSTOMERS = 15, 10
_PATH = {
    "type": ("Type", ""),
    "length_km": ("km", ".3f"),
    "p_kw": ("kW", ",.1f"),
    "loading_percent": ("Loading, %", ",.1f"),
    "drop_percent": ("Drop, %", ".2f"),
    "share_percent": ("Share, %", ".1f"),
    "voltage_pu": ("Then, p.u.", ".4f"),
}
_POWERS = {"p_kw": ("kW", ",.1f"), "q_kvar": ("kvar", ",.1f"), "share_percent": ("Share, %", ".1f")}
_MESHED = "The grid has loops here. This follows the paths of least impedance, and others share in."

Facts = Mapping[str, Any]


def explanation_text(facts: Facts) -> str:
    what = f"Customer {facts['load_id']}" if "path" in facts else f"The {_name(facts)}"
    places = ("substation_id", "feeder_id", "transformer_id", "scenario", "year", "time")
    where = [f"{key.removesuffix('_id')} {facts[key]}" for key in places if facts.get(key)]
    lines = [f"{what}{' of a synthetic grid' * facts['synthetic']}: {', '.join(where)}"]
    if facts["status"] != "ok":
        lines.append(f"Its status is {facts['status'].upper()}.")
    lines += _path_lines(facts) if "path" in facts else _branch_lines(facts)
    return printable("\n".join(lines + [_MESHED] * facts["is_meshed"]))


def _path_lines(facts: Facts) -> list[str]:
    lines, path = [], facts["path"]
    if facts["drop_percent"] is not None:
        lines.append(
            f"The voltage goes from {facts['busbar_voltage_pu']:.4f} p.u. at the busbar to "
            f"{facts['voltage_pu']:.4f}: a drop of {facts['drop_percent']:.2f}%, where the limit "
            f"is {facts['drop_limit_percent']:g}%."
        )
    largest = sorted(range(len(path)), key=lambda k: -abs(path[k]["drop_percent"] or 0))
    shown = [path[k] for k in sorted(largest[:SHOWN_BRANCHES])]
    lines += [_table("Branch", map(_name, shown), shown, _PATH)] if shown else []
    if rest := [path[k]["drop_percent"] or 0 for k in largest[SHOWN_BRANCHES:]]:
        drop = "" if facts["drop_percent"] is None else f", with {sum(rest):.2f}% together"
        lines.append(f"  ... and {len(rest):,} more{drop}, which --json lists.")
    return lines


def _branch_lines(facts: Facts) -> list[str]:
    forms = {"current_a": "{:,.1f} A", "p_kw": "{:,.1f} kW", "q_kvar": "{:,.1f} kvar"}
    forms["loading_percent"] = "{:,.1f}% of its rating"
    known = [form.format(facts[key]) for key, form in forms.items() if facts[key] is not None]
    lines = [f"It carries {', '.join(known)}."] if known else []
    for key, what in (("load_id", "Customer"), ("generator_id", "Generator")):
        rows = facts[f"{what.lower()}s"]
        if rows or what == "Customer":
            lines.append(f"{what}s behind it: {len(rows):,}")
        if shown := rows[:SHOWN_CUSTOMERS]:
            is_known = all(row["p_kw"] is not None for row in shown)
            columns = _POWERS | ({} if is_known else {"given_p_kw": ("kW in the grid", ",.1f")})
            lines.append(_table(what, (row[key] for row in shown), shown, columns))
        if more := len(rows) - len(shown):
            lines.append(f"  ... and {more:,} more, which --json lists.")
    return lines


def _name(branch: Facts) -> str:
    return f"{branch['kind']} {branch['branch_id']}"


def _table(heading: str, names: Any, rows: Sequence[Facts], columns: Mapping[str, tuple]) -> str:
    cells = [
        [
            name,
            *("-" if row[k] is None else format(row[k], form) for k, (_, form) in columns.items()),
        ]
        for name, row in zip(names, rows, strict=True)
    ]
    return aligned([[heading, *(label for label, _ in columns.values())], *cells])
