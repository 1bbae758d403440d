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
    texts: np.ndarray, homes: np.ndarray, sums: np.ndarray, titles: Mapping[int, str]
) -> tuple[list[dict[str, Any]], dict[str, Any], dict[str, Any]]:
    """Return traces and layout, with a panel for each column in `titles`. They zoom together.

    A second layout has the panels below each other, for narrow pages. `homes` are substations.
    """
    east, north = (sums[:, column] / sums[:, PLACED] / MICRO for column in (EAST, NORTH))
    most = max(int(sums[:, list(titles)].max()), 2)
    digits = 3 if np.ptp(north) > 0.5 else 5
    traces = []
    for panel, rule in enumerate(titles):
        side = str(panel + 1) if panel else ""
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
                "hovertext": homes[rows].tolist(),
                "customdata": sums[rows][:, [column, CUSTOMERS]].tolist(),
                "hovertemplate": "%{text}<br>%{customdata[0]} of %{customdata[1]} customers "
                f"{what}<br>Substation %{{hovertext}}<extra></extra>",
                "marker": marker,
            }
            traces += [trace] if len(rows) else []
    stretch = round(1 / max(float(np.cos(np.radians(north.mean()))), 0.1), 3)
    beside, below = (_panels([*titles.values()], stretch, stacked) for stacked in (False, True))
    return traces, _layout(most) | beside, below | _narrow_layout(most, len(titles))


def _panels(titles: list[str], stretch: float, stacked: bool) -> dict[str, Any]:
    """Return the axes and titles. `stretch` is how much longer a degree of latitude is."""
    frame = {"showgrid": False, "showline": True, "mirror": True, "ticksuffix": "°", "nticks": 5}
    layout: dict[str, Any] = {"annotations": []}
    gap = (0.2 / len(titles)) if stacked else 0.02
    for panel, title in enumerate(titles):
        side, start = str(panel + 1) if panel else "", panel * (1 + gap) / len(titles)
        end = min(start + (1 + gap) / len(titles) - gap, 1)
        across, up = ([0, 1], [1 - end, 1 - start]) if stacked else ([start, end], [0, 1])
        x_axis: dict[str, Any] = {"domain": across, "anchor": f"y{side}"}
        y_axis: dict[str, Any] = {"domain": up, "anchor": f"x{side}"}
        if panel:
            x_axis["matches"] = "x"
            y_axis |= {"matches": "y", "showticklabels": stacked}
        else:
            y_axis |= {"scaleanchor": "x", "scaleratio": stretch}
        layout |= {f"xaxis{side}": frame | x_axis, f"yaxis{side}": frame | y_axis}
        text = title.replace("</b>: ", "</b><br>") if stacked or len(titles) > 2 else title
        layout["annotations"].append(
            {"text": text, "font": {"size": 14}, "showarrow": False, "align": "left"}
            | {"xref": "paper", "x": across[0], "xanchor": "left"}
            | {"yref": "paper", "y": up[1], "yanchor": "bottom"}
        )
    return layout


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
        "margin": {"t": 44},
        "showlegend": True,
        "legend": {"y": -0.06, "yanchor": "top", "itemsizing": "constant"},
    }


def _narrow_layout(most: int, panels: int) -> dict[str, Any]:
    """The colour scale and the legend go below the maps, which need all the width."""
    layout, height = _layout(most), 340 * panels
    below = {"y": -30 / height, "yanchor": "top"}
    layout["coloraxis"]["colorbar"] |= below | {"orientation": "h"}
    layout["coloraxis"]["colorbar"]["title"]["side"] = "bottom"
    layout["legend"]["y"] = -105 / height
    return layout | {"height": height + 200, "margin": {"l": 44, "r": 4, "t": 70, "b": 130}}
