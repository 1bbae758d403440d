"""Coordinates in any reference system as longitude and latitude."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

# WGS 84 by its codes, its name, or at the head of WKT 1 or 2. Most files need no more.
_WGS_84 = re.compile(
    r"((urn:ogc:def:crs:)?EPSG:+)?4326$|(urn:ogc:def:crs:)?OGC:([\d.]*:)?CRS84$|WGS ?84$"
    r'|GEOG(CRS|CS)\s*\[\s*"(WGS 84|GCS_WGS_1984)"',
    re.IGNORECASE,
)


def to_degrees(points: NDArray[np.float64], crs: Any) -> NDArray[np.float64]:
    """Return (point, 2) eastings and northings as longitude and latitude in WGS 84.

    `crs` is a code, WKT or whatever else pyproj takes. A ValueError says why it cannot be used.
    """
    if _WGS_84.match(str(crs).strip()):
        return points
    try:
        from pyproj import Transformer
        from pyproj.exceptions import ProjError
    except ImportError:
        raise ValueError("needs pyproj, from: pip install 'feederflow[geo]'") from None
    try:
        transformer = Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
        degrees = np.array(transformer.transform(*points.T.tolist())).T
    except (ProjError, TypeError):
        raise ValueError("is not a known coordinate system") from None
    if not np.isfinite(degrees).all():
        raise ValueError("does not fit the coordinates")
    return degrees
