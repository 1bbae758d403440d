"""Maps of customers' problems, side by side: one for each rule."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .charts import GREY, INK, numbers

# The first columns of an area's sums. Its counts of problems follow.
CUSTOMERS, FAILED, UNSUPPLIED, PLACED, EAST, NORTH, FIRST_RULE = range(7)
MICRO = 1e6
_SHADES = [[0, "#f7c45c"], [0.5, "#e0601c"], [1, "#7d1128"]]


def draw_maps(
    texts: np.ndarray, sums: np.ndarray, titles: Mapping[int, str]
) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """Return traces and layout, with a panel for each column in `titles`. They zoom together."""
    east, north = (sums[:, column] / sums[:, PLACED] / MICRO for column in (EAST, NORTH))
    most = max(int(sums[:, list(titles)].max()), 2)
    digits = 3 if np.ptp(north) > 0.5 else 5
    traces, layout = [], _layout(most)
    frame = {"showgrid": False, "showline": True, "mirror": True, "ticksuffix": "°", "nticks": 5}
    stretch = round(1 / max(float(np.cos(np.radians(north.mean()))), 0.1), 3)
    for panel, (rule, title) in enumerate(titles.items()):
        side, left = str(panel + 1) if panel else "", panel * 1.02 / len(titles)
        for name, rows, column, marker in _layers(sums, rule, most):
            what = "over the limit" if column == rule else name.lower()
            trace = {
                "type": "scatter",
                "mode": "markers",
                "name": name,
                "legendgroup": name,
                "showlegend": "coloraxis" not in marker and all(t["name"] != name for t in traces),
                "xaxis": f"x{side}",
                "yaxis": f"y{side}",
                "x": numbers(east[rows], digits),
                "y": numbers(north[rows], digits),
                "text": texts[rows].tolist(),
                "customdata": sums[rows][:, [column, CUSTOMERS]].tolist(),
                "hovertemplate": "%{text}<br>%{customdata[0]} of %{customdata[1]} customers "
                f"{what}<extra></extra>",
                "marker": marker,
            }
            traces += [trace] if len(rows) else []
        domain = [left, min(left + 1.02 / len(titles) - 0.02, 1)]
        x_axis, y_axis = {"domain": domain, "anchor": f"y{side}"}, {"anchor": f"x{side}"}
        if panel:
            x_axis["matches"] = "x"
            y_axis |= {"matches": "y", "showticklabels": False}
        else:
            y_axis |= {"scaleanchor": "x", "scaleratio": stretch}
        layout |= {f"xaxis{side}": frame | x_axis, f"yaxis{side}": frame | y_axis}
        layout["annotations"].append(
            {"text": title, "font": {"size": 14}, "showarrow": False}
            | {"xref": "paper", "x": left, "xanchor": "left"}
            | {"yref": "paper", "y": 1, "yanchor": "bottom"}
        )
    return traces, layout


def _layers(sums: np.ndarray, rule: int, most: int) -> Iterator[tuple[str, np.ndarray, int, dict]]:
    """Yield a name, areas, the column that they show, and a marker. The last is drawn on top."""
    count, size = sums[:, rule], round(float(np.clip(220 / len(sums) ** 0.5, 3, 12)))
    fine = (count == 0) & (sums[:, FAILED] == 0) & (sums[:, UNSUPPLIED] < sums[:, CUSTOMERS])
    yield "Within this limit", np.flatnonzero(fine), rule, {"color": GREY, "size": size}
    rising = np.argsort(count, kind="stable")[np.count_nonzero(count == 0) :]
    sizes = np.rint(size * (1 + 0.9 * np.sqrt(count[rising] / most))).astype(int).tolist()
    shaded = {"color": count[rising].tolist(), "coloraxis": "coloraxis", "size": sizes}
    yield "Over the limit", rising, rule, shaded | {"line": {"width": 0}, "opacity": 0.85}
    for name, column, symbol in (
        ("De-energised", UNSUPPLIED, "circle-open"),
        ("Not solved", FAILED, "x"),
    ):
        marker = {"color": INK, "symbol": symbol, "size": size + 3}
        yield name, np.flatnonzero(sums[:, column]), column, marker


def _layout(most: int) -> dict[str, Any]:
    bar = {"title": {"text": "Customers over the limit", "side": "right"}, "thickness": 12}
    bar |= {"outlinewidth": 0} | ({"dtick": 1} if most < 8 else {})
    return {
        "height": 520,
        "coloraxis": {"colorscale": _SHADES, "cmin": 1, "cmax": most, "colorbar": bar},
        "annotations": [],
        "showlegend": True,
        "legend": {"y": -0.06, "yanchor": "top", "itemsizing": "constant"},
    }
