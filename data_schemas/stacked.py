"""One table whose rows come from several sheets, each of which messages can still name."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa

from .cells import pieces, to_text
from .source import OnDemand, SourceTable


class _StackedColumns(OnDemand[Any]):
    """The columns of all the parts, each joined when it is used."""

    def __init__(self, parts: Sequence[SourceTable]) -> None:
        names = (name for part in parts for name in part.columns)
        super().__init__({name: partial(self._whole, name) for name in names})
        self.parts = parts

    def pieces(self, name: str) -> Iterator[Any]:
        for part in self.parts:
            yield from (
                pieces(part.columns, name) if name in part.columns else [pa.nulls(part.length)]
            )

    def _whole(self, name: str) -> Any:
        return pa.chunked_array(
            [to_text(p).cast(pa.string()) for p in self.pieces(name)], pa.string()
        )


@dataclass
class _Stacked(SourceTable):
    """A table that remembers the `parts` that it is made of."""

    parts: Sequence[SourceTable] = ()


def stack(parts: Sequence[SourceTable]) -> SourceTable:
    """Return the tables one below the other. A column that a part lacks is blank there."""
    if len(parts) == 1:
        return parts[0]
    length = sum(part.length for part in parts)
    file = " or ".join(dict.fromkeys(part.file for part in parts))
    return _Stacked(file, length, _StackedColumns(parts), parts=parts)


def locate(table: SourceTable, index: int) -> tuple[SourceTable, int]:
    """Return the sheet that a row comes from, and its number there."""
    for part in table.parts if isinstance(table, _Stacked) else ():
        if index < part.length:
            return part, part.row(index)
        index -= part.length
    return table, table.row(index)
