"""The routes of cables, which a grid holds as well-known text (WKT) in longitude and latitude."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from .arrow import pc, to_mask

UNREAD_ROUTES = "Drawn straight, since their route_wkt is no LINESTRING in longitude and latitude"
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?"
_POINT = rf"{_NUMBER}(?:\s+{_NUMBER}){{1,3}}"
# QGIS saves a line as a MULTILINESTRING of one part, and maybe with heights.
_ROUTE = (
    rf"(?i)^\s*(?:multi)?linestring\s*z?m?\s*\((?:\s*\()?\s*"
    rf"(?P<points>{_POINT}(?:\s*,\s*{_POINT})+)\s*\)(?:\s*\))?\s*$"
)


class Bends(NamedTuple):
    """The points that branches pass, sorted by branch and then from its start to its end."""

    branch: np.ndarray = np.zeros(0, np.int64)
    place: np.ndarray = np.zeros((0, 2))


class Paths(NamedTuple):
    """The points of many shapes in a row. Those of one run from `first` to `last`."""

    points: np.ndarray
    first: np.ndarray
    last: np.ndarray


def route_text(points: Iterable[Sequence[float]]) -> str:
    return f"LINESTRING ({', '.join(f'{x:.7f} {y:.7f}' for x, y in points)})"


def read_routes(texts: Any, ends: np.ndarray) -> tuple[Bends, int]:
    """Return the routes of branches whose buses are at `ends`, which is (branch, 2, 2).

    A route may be written from either end. The count is that of the texts which are no route.
    """
    if texts.null_count == len(texts):
        return Bends(), 0
    texts = texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts
    found = pc.extract_regex(texts, _ROUTE)
    rows = np.flatnonzero(to_mask(found.is_valid()))
    lists = pc.split_pattern(found.field("points").take(rows), ",")
    route, sizes = pc.list_parent_indices(lists).to_numpy(), lists.value_lengths().to_numpy()
    numbers = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lists.flatten()))
    points = np.column_stack(
        [pc.list_element(numbers, axis).cast(pa.float64()).to_numpy() for axis in (0, 1)]
    )
    last = np.cumsum(sizes) - 1
    first, (start, end) = last + 1 - sizes, ends[rows].transpose(1, 0, 2)
    is_reversed = np.sum((points[last] - points[first]) * (end - start), axis=1) < 0
    place = np.arange(len(points))
    points = points[np.where(is_reversed[route], (first + last)[route] - place, place)]
    is_degrees = np.bincount(route, (np.abs(points) > (180, 90)).any(axis=1), len(rows)) == 0
    unread = len(texts) - texts.null_count - int(is_degrees.sum())
    return Bends(rows[route[is_degrees[route]]], points[is_degrees[route]]), unread


def paths(ends: np.ndarray, bends: Bends) -> Paths:
    """Return the way of each branch from its start, by its bends, to its end."""
    sizes = 2 + np.bincount(bends.branch, minlength=len(ends))
    last = np.cumsum(sizes) - 1
    first, points = last + 1 - sizes, np.empty((sizes.sum(), 2))
    points[first], points[last] = ends[:, 0], ends[:, 1]
    points[np.arange(len(bends.branch)) + 2 * bends.branch + 1] = bends.place
    return Paths(points, first, last)
