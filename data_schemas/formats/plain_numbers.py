"""A small CSV file as a program writes it, which is read in less time than Arrow takes to import.

Whatever is in any doubt is left to `csv_file`, and so is every complaint.
"""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from ..limits import MAX_COLUMNS
from ..source import SourceTable
from .header import squashed
from .text import head_bytes

MOST_BYTES = 2**22
_PLAIN_CELLS = b"0123456789+-.eE,:TZ \n"


def read_plain_numbers(
    path: Path, text_column: str, expected: Collection[str]
) -> SourceTable | None:
    """Return the table if its first column is `text_column`, and all others hold finite numbers."""
    data = head_bytes(path, MOST_BYTES) if path.suffix.lower() == ".csv" else b""
    head, _, body = data.replace(b"\r\n", b"\n").removesuffix(b"\n").partition(b"\n")
    if len(data) == MOST_BYTES or not body or body.translate(None, _PLAIN_CELLS):
        return None
    names, rows = head.decode("ascii", "replace").split(","), body.decode().split("\n")
    is_plain = all(name.replace("-", "_").isidentifier() for name in names)
    if not (is_plain and names[0] == text_column and set(expected) <= set(names)):
        return None
    if len({squashed(name) for name in names}) < len(names) or len(names) > MAX_COLUMNS:
        return None
    texts, _, cells = zip(*(row.partition(",") for row in rows), strict=True)
    if not all(text and text == text.strip() for text in (*texts, *cells)):
        return None
    try:
        numbers = np.loadtxt(cells, delimiter=",", ndmin=2)
    except ValueError:
        return None
    if numbers.shape != (len(rows), len(names) - 1) or not np.isfinite(numbers).all():
        return None
    return SourceTable(
        str(path), len(rows), dict(zip(names, [list(texts), *numbers.T], strict=True))
    )
