"""A grid as power-grid-model JSON."""

import json
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from ...grid import Grid
from .components import Block, components

_ROWS_AT_ONCE = 50_000


def write(grid: Grid, path: Path) -> None:
    """Write the whole file or none of it. Each component has our id as its `name`."""
    from ..table_writer import written_aside

    blocks = sorted(components(grid), key=lambda block: (block.kind != "node", block.kind))
    with written_aside(path) as aside, aside.open("w", encoding="utf-8") as file:
        _write_blocks(blocks, file)


def _write_blocks(blocks: list[Block], file: TextIO) -> None:
    file.write('{"version": "1.0", "type": "input", "is_batch": false, "attributes": {}, "data": {')
    for index, (kind, group) in enumerate(groupby(blocks, lambda block: block.kind)):
        file.write(f'{"," if index else ""}\n"{kind}": [')
        for number, row in enumerate(row for block in group for row in _rows(block)):
            file.write(f"{',' if number else ''}\n{json.dumps(row, allow_nan=False)}")
        file.write("\n]")
    file.write("\n}}\n")


def _rows(block: Block) -> Iterator[dict[str, Any]]:
    for start in range(0, len(block.rows), _ROWS_AT_ONCE):
        rows = block.rows[start : start + _ROWS_AT_ONCE]
        columns = {"id": block.ids[start : start + _ROWS_AT_ONCE].tolist()}
        for name, values in block.attributes.items():
            chosen = np.broadcast_to(values, len(block.table))[rows]
            columns[name] = (chosen.astype(int) if chosen.dtype == bool else chosen).tolist()
        columns["name"] = block.table.ids.take(rows).to_pylist()
        for cells in zip(*columns.values(), strict=True):
            # Only NaN differs from itself; a blank attribute is left out.
            yield {name: cell for name, cell in zip(columns, cells, strict=True) if cell == cell}
