"""OpenDSS scripts. OpenDSS parses their definitions, and we read the elements from it."""

import re
from pathlib import Path

from ...source import Source, SourceTable
from ..text import head_text

__all__ = ["DESCRIPTION", "read", "read_profiles", "recognises"]

DESCRIPTION = "an OpenDSS script"

_COMMAND = re.compile(
    r"""^[ \t]*(?:new[ \t]+(?:object[ \t]*=[ \t]*)?["'(\[]?[a-z]+\.\S"""
    r"|(?:redirect|compile)[ \t]+\S)",
    re.IGNORECASE | re.MULTILINE,
)


def recognises(path: Path) -> bool:
    text = head_text(path).replace("\r", "\n")
    return bool(text) and (path.suffix.lower() == ".dss" or bool(_COMMAND.search(text)))


def read(path: Path) -> Source:
    from .conversion import converted

    with converted(path) as (source, _):
        return source


def read_profiles(path: Path) -> SourceTable:
    """Return the load shapes in use, as a table of profiles with a `time` column."""
    from .conversion import converted

    with converted(path) as (_, shapes):
        return shapes.table(str(path))
