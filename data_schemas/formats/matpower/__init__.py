"""MATPOWER case files."""

import re
from pathlib import Path

from ...source import Source
from ..records import SourceBuilder
from ..text import head_text, read_text
from . import balanced, optimal
from .case import Case
from .interpreter import interpret
from .mat_file import is_mat_file, read_fields
from .unmodelled import check_fields

DESCRIPTION = "a MATPOWER case (.m or .mat)"

_CASE = re.compile(r"^[ \t]*(?:function[ \t]+(?:mpc\b|\[\s*baseMVA)|\w+\.baseMVA[ \t]*=)", re.M)


def recognises(path: Path) -> bool:
    return is_mat_file(path) or _CASE.search(head_text(path).replace("\r", "\n")) is not None


def read(path: Path) -> Source:
    fields = read_fields(path) if is_mat_file(path) else interpret(read_text(path), str(path))
    case = Case(fields, SourceBuilder(str(path)))
    check_fields(case)
    balanced.add_tables(case)
    optimal.add_columns(case)
    return case.builder.source()
