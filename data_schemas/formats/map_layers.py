"""Rows with places, as the writers of GeoJSON and GeoPackage take them."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ..errors import InputError
from ..routes import Paths

_ROWS_AT_A_TIME = 100_000


class Features(NamedTuple):
    """Rows with their shapes in longitude and latitude. A shape with a NaN in it is none."""

    rows: pa.Table
    shapes: Paths
    are_lines: bool

    @staticmethod
    def at_points(rows: pa.Table, points: np.ndarray) -> "Features":
        return Features(rows, Paths(points, np.arange(len(rows)), np.arange(len(rows))), False)

    @property
    def is_placed(self) -> np.ndarray:
        return np.logical_and.reduceat(
            np.isfinite(self.shapes.points).all(axis=1), self.shapes.first
        )


def in_pieces(batches: Iterable[Features], path: Path) -> Iterator[Features]:
    """Yield pieces of bounded size, none of them empty. Refuse a map with nothing on it."""
    has_rows = has_places = False
    for rows, (points, first, last), are_lines in batches:
        for start in range(0, len(rows), _ROWS_AT_A_TIME):
            own = slice(start, start + _ROWS_AT_A_TIME)
            offset, end = first[own][0], last[own][-1] + 1
            shapes = Paths(points[offset:end], first[own] - offset, last[own] - offset)
            piece = Features(rows[own], shapes, are_lines)
            has_rows, has_places = True, has_places or piece.is_placed.any()
            yield piece
    if has_rows and not has_places:
        raise InputError(
            f"{path.name}: none of these rows has coordinates. "
            "Give the buses a longitude and a latitude, or write a table."
        )
