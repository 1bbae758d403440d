"""MATPOWER case files."""

import re
from pathlib import Path

from ...source import Source
from ..records import SourceBuilder
from ..text import head_text, read_text
from . import balanced, optimal
from .case import Case
from .interpreter import interpret

DESCRIPTION = "a MATPOWER case (.m)"

_CASE = re.compile(r"^[ \t]*(?:function[ \t]+(?:mpc\b|\[\s*baseMVA)|\w+\.baseMVA[ \t]*=)", re.M)


def recognises(path: Path) -> bool:
    return _CASE.search(head_text(path).replace("\r", "\n")) is not None


def read(path: Path) -> Source:
    case = Case(interpret(read_text(path), str(path)), SourceBuilder(str(path)))
    balanced.add_tables(case)
    optimal.add_columns(case)
    return case.builder.source()
