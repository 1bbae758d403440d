"""Warnings about names in another tool's file that its reader does not know.

A reader lists what it follows and what is known to have no effect. Anything else may be a setting
of a newer version, or a misspelt one, so it is never left out in silence.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from ..errors import Finding
from ..spelling import nearest

_MOST_NAMED = 30


def for_each(pattern: str, *values: str) -> str:
    """Return names for a list of known ones: `p_#` for a and b gives `p_a p_b`."""
    return " ".join(pattern.replace("#", value) for value in values)


def holds_value(cell: Any) -> bool:
    if isinstance(cell, str | list | dict):
        return len(cell) > 0
    return cell is not None and not (isinstance(cell, float) and cell != cell)


def unknown_columns(
    file: str, what: str, columns: Mapping[str, Any], known: Collection[str]
) -> list[Finding]:
    """Return a warning about the columns that are not `known` and not wholly blank."""
    names = [name for name in columns if name not in known and any(map(holds_value, columns[name]))]
    return unknown_names(file, what, names, known)


def unknown_names(
    file: str, what: str, names: Iterable[str], known: Collection[str]
) -> list[Finding]:
    """Return one warning that names all that are not `known`. `what` is a word such as "column"."""
    found = sorted(name for name in names if name not in known)
    if not found:
        return []
    listed = ", ".join(name[:60] for name in found[:_MOST_NAMED])
    if len(found) > _MOST_NAMED:
        listed += f" and {len(found) - _MOST_NAMED:,} more"
    if len(found) == 1:
        problem = f"the {what} {listed} is not known, and is left out"
        remedy = "Check that it is not meant to change the result"
        if close := nearest(found[0], known):
            remedy = f"Rename it if you meant {close}"
    else:
        problem = f"the {what}s {listed} are not known, and are left out"
        remedy = "Check that none is meant to change the result"
    return [Finding(problem, remedy, "warning", "unknown_name", file)]
