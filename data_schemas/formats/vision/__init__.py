"""Excel exports of Vision Network Analysis, in English or Dutch, through power-grid-model-io."""

import re
from pathlib import Path

from ...errors import Finding, InputError
from ...source import Source
from ..text import head_text
from ..workbook import sheet_names
from .languages import language_of

DESCRIPTION = "a Vision Excel export"


def _is_network_file(path: Path) -> bool:
    return re.match(r"V\d+\.\d+\s+NETWORK\b", head_text(path, 64)) is not None


def recognises(path: Path) -> bool:
    return _is_network_file(path) or language_of(sheet_names(path)) is not None


def read(path: Path) -> Source:
    if _is_network_file(path):
        problem, remedy = "is Vision's own network file", "Export it to Excel from Vision"
        raise InputError(Finding(problem, remedy, code="format", file=str(path)))
    from .conversion import convert

    return convert(path)
