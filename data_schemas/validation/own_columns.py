"""Which further columns of a user's table are carried along, and whether as numbers or as text."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ..arrow import matches, to_mask
from ..cells import pieces, to_numbers, to_text
from ..source import SourceTable
from ..tables import Column, Table
from ..tables.own import can_be_held, heading_of, held_name, is_own, own_column

# A postcode with a leading zero, or a meter's number of 18 digits, would not survive as a number.
_PLAIN_NUMBER = r"^-?(0|[1-9]\d{0,14})(\.\d+)?([eE][+-]\d\d)?$"
_NO_HEADINGS = ("which has no name", "__")


def carried_columns(schema: Table, table: SourceTable) -> dict[Column, Callable[[], Any]]:
    """Return the declaration of each own column, and a function that loads it."""
    found = {}
    for name in (name for name in table.columns if name not in schema.by_name):
        heading = heading_of(name)
        if heading.endswith(_NO_HEADINGS) or not can_be_held(heading):
            continue
        cells = partial(pieces, table.columns, name)
        if not all(_is_flat(piece.type) for piece in cells()):
            continue
        is_text = heading.lower().endswith("_id") or not all(map(_are_numbers, cells()))
        column = own_column(name if is_own(name) else held_name(name), is_text)
        found[column] = partial(_texts if is_text else _numbers, cells)
    return found


def _is_flat(kind: pa.DataType) -> bool:
    """A geometry or a list has no place in a cell of the results."""
    is_bytes = pa.types.is_binary(kind) or pa.types.is_large_binary(kind)
    return not (is_bytes or pa.types.is_nested(kind) or isinstance(kind, pa.BaseExtensionType))


def _are_numbers(piece: Any) -> bool:
    if pa.types.is_floating(piece.type) or piece.null_count == len(piece):
        return True
    text = to_text(piece)
    return bool(np.all(matches(text, _PLAIN_NUMBER) | to_mask(text.is_null())))


def _texts(cells: Callable[[], Iterator[Any]]) -> Any:
    return pa.chunked_array([to_text(p).cast(pa.string()) for p in cells() if len(p)], pa.string())


def _numbers(cells: Callable[[], Iterator[Any]]) -> np.ndarray:
    return np.concatenate([to_numbers(piece) for piece in cells() if len(piece)])
