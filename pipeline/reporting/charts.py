"""What the figures have in common: colours, axes, users' text, and thinning out points."""

import html
from typing import Any

import numpy as np

from ...data_schemas.errors import printable

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = COLOURS = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
)
INK, GREY = "#1c2733", "#c3ccd5"
_AXIS = {"gridcolor": "#e9edf1", "linecolor": GREY, "zeroline": False, "automargin": True}
#: A Plotly template, which stands once in a report.
THEME = {
    "layout": {
        "font": {"family": "system-ui, Arial, sans-serif", "size": 12, "color": INK},
        "colorway": COLOURS,
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "margin": {"l": 60, "r": 16, "t": 36, "b": 44},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "hovermode": "closest",
        "xaxis": _AXIS,
        "yaxis": _AXIS,
    }
}


def literal(text: str) -> str:
    """Keep Plotly from reading a user's text as its tags, or as LaTeX."""
    return html.escape(printable(text), quote=False).replace("$", "&#36;")


def numbers(values: Any, digits: int) -> list[float | None]:
    """Round, since digits are most of a report's size. What is not known becomes a gap."""
    rounded = np.round(np.asarray(values, np.float64), digits)
    return np.where(np.isfinite(rounded), rounded, np.array(None)).tolist()


def axes(x_title: str, y_title: str, **y_axis: Any) -> dict[str, Any]:
    return {"xaxis": {"title": {"text": x_title}}, "yaxis": {"title": {"text": y_title}, **y_axis}}


def limit_lines(*levels: float) -> dict[str, Any]:
    line = {"color": RED, "width": 1, "dash": "dash"}
    across = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "line": line}
    return {"shapes": [across | {"y0": level, "y1": level} for level in levels]}


def thinned(x: np.ndarray, y: np.ndarray, most: int) -> np.ndarray:
    """Return about `most` points or fewer: one for each cell of a raster, and the extremes."""
    known = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    if len(known) <= most:
        return known
    x, y = x[known], y[known]
    across, up = ((v - v.min()) / (np.ptp(v) or 1) for v in (x, y))
    chosen, side = np.arange(len(known)), 3 * most**0.5 + 2
    while len(chosen) > max(most, 4):
        cells = int(side) + 1
        cell = (across[chosen] * side).astype(int) * cells + (up[chosen] * side).astype(int)
        raster = np.full(cells * cells, -1)
        raster[cell] = chosen  # Of the points in one cell, the last one stays.
        chosen = raster[raster >= 0]
        side *= min(0.95, (most / len(chosen)) ** 0.5)
    extremes = np.setdiff1d([y.argmin(), y.argmax(), x.argmax()], chosen)
    return known[np.concatenate([chosen, extremes])]
