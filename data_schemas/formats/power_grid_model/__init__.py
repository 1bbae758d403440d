"""power-grid-model's input data, as JSON or msgpack."""

import re
from pathlib import Path

import numpy as np

from ...source import Source
from ..text import head_bytes, head_text
from . import balanced, phases
from .dataset import Dataset, is_msgpack, load_dataset
from .writer import write

__all__ = ["DESCRIPTION", "read", "read_dataset", "recognises", "write"]

DESCRIPTION = "power-grid-model JSON or msgpack"

_KEYS = re.compile(r'"(?:is_batch|attributes)"\s*:|"(?:node|sym_load|source)"\s*:\s*\[|"from_node"')


def recognises(path: Path) -> bool:
    head = head_bytes(path)
    if is_msgpack(head):
        return b"\xa8is_batch" in head or b"\xaaattributes" in head
    text = head_text(path).lstrip()
    return text.startswith("{") and "pandapowerNet" not in text and bool(_KEYS.search(text))


def read(path: Path) -> Source:
    return read_dataset(load_dataset(path))


def read_dataset(dataset: Dataset) -> Source:
    # A rating or voltage of zero gives values that validation reports.
    with np.errstate(all="ignore"):
        balanced.add_tables(dataset)
        phases.add_columns(dataset)
    return dataset.builder.source()
