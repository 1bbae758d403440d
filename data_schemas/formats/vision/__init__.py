"""Excel exports of Vision Network Analysis, in English or Dutch, through power-grid-model-io."""

from pathlib import Path

from ...source import Source
from ..workbook import sheet_names
from .languages import language_of

DESCRIPTION = "a Vision Excel export"


def recognises(path: Path) -> bool:
    return language_of(sheet_names(path)) is not None


def read(path: Path) -> Source:
    from .conversion import convert

    return convert(path)
