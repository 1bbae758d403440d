"""The user's own columns, such as a municipality. No calculation uses them, and results carry them.

A grid holds one under a name of the form `municipality.own`. That cannot be taken for one of our
columns, and is safe as the name of a file whatever the user's heading is.
"""

import re
from urllib.parse import unquote

from .declaration import Column, Table

_SUFFIX = ".own"
#: A longer name would not fit in a file's.
_LONGEST_NAME = 200


def held_name(heading: str) -> str:
    """Return the name under which a grid holds the user's column with this heading."""

    def escaped(found: re.Match[str]) -> str:
        return "".join(f"-{byte:02x}" for byte in found[0].encode(errors="replace"))

    return re.sub(r"[^a-z0-9_]", escaped, heading) + _SUFFIX


def can_be_held(heading: str) -> bool:
    return len(held_name(heading)) <= _LONGEST_NAME


def is_own(name: str) -> bool:
    return name.endswith(_SUFFIX)


def heading_of(name: str) -> str:
    """Return the user's name for any column of a grid."""
    return unquote(name.removesuffix(_SUFFIX).replace("-", "%")) if is_own(name) else name


def own_column(name: str, is_text: bool) -> Column:
    """Return the declaration of an own column, given its held name."""
    return Column(name, str if is_text else float, "A column of the user's own")


def own_columns(table: Table) -> tuple[Column, ...]:
    return tuple(column for column in table.columns if is_own(column.name))
