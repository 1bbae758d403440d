"""Coordinates of buses: a GeoJSON point in version 3, and the table `bus_geodata` in version 2."""

import json
from typing import Any

import numpy as np

from ..records import Floats, Records, positions
from .net import Net


def coordinates(net: Net) -> dict[str, Floats]:
    points = _points(net["bus"])
    if np.isnan(points).all():
        old = net["bus_geodata"]
        given = np.column_stack([old.number("x"), old.number("y")]) if "x" in old else _points(old)
        points = np.vstack([given, [np.nan, np.nan]])[positions(net["bus"].rows, old.rows)]
    if np.any(np.abs(points) > (180, 90)):
        net.builder.warn(
            "the coordinates are not longitude and latitude, and are left out",
            "Convert them to WGS 84 to get maps",
            code="ignored",
        )
        return {}
    return {} if np.isnan(points).all() else {"longitude": points[:, 0], "latitude": points[:, 1]}


def _points(records: Records) -> Floats:
    cells = records.columns.get("geo", [None] * len(records))
    return np.array([_point(cell) for cell in cells], float).reshape(-1, 2)


def _point(cell: Any) -> tuple[float, float]:
    try:
        # `to_excel` encodes the text of a point once more.
        for _ in range(2):
            cell = json.loads(cell) if isinstance(cell, str) else cell
        x, y = cell["coordinates"][:2]
        return float(x), float(y)
    except (TypeError, ValueError, KeyError, OverflowError, RecursionError):
        return np.nan, np.nan
