"""A network as a Plotly figure."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ....data_schemas.errors import InputError
from ....data_schemas.results.declaration import CONDITIONAL
from ..blocks import Figure
from ..charts import INK, literal
from .assets import KIND_NAMES, TRANSFORMERS, Network
from .colours import Palette
from .layout import laid_out, stretch, symbol_places

#: Each kind of plot, and what it is coloured by
NETWORK_KINDS = {"network": "loading", "network-voltage": "voltage"}
#: Beyond this many branches WebGL draws them. Below it, the figure needs no graphics driver.
MOST_AS_SVG = 3000
Trace = dict[str, Any]


def network_figure(network: Network, kind: str, find: str | None, zone: Collection[str]) -> Figure:
    """Return a view of the assets with the id `find`, or of the buses `zone`, or else of all."""
    network, by = laid_out(network), NETWORK_KINDS[kind]
    buses, branches, middles = network.buses, network.branches, symbol_places(network)
    palette, classes = network.palettes[by], network.classes()[by]
    is_transformer = np.isin(branches.kind, TRANSFORMERS)
    colours = np.array([shade.colour for shade in palette.shades])[classes[is_transformer]]
    size = 9 if len(colours) < 50 else 6
    outlined = {"line": {"color": INK, "width": 1}, "size": size}
    symbols = {
        "Open point": (middles[branches.opened > 0], {"color": "white", "size": 1.7 * size}),
        "Transformer": (middles[is_transformer], {"symbol": "square", "color": colours.tolist()}),
        "Source": (buses.place[buses.is_source], {"symbol": "diamond", "color": INK, "size": 13}),
    }
    traces = [*_cables(network, palette, classes), _hover(network, middles)]
    traces += [_points(name, at, outlined | look) for name, (at, look) in symbols.items()]
    shown = buses.place[[name in zone for name in buses.id]] if zone else None
    if find is not None:
        found = _found(network, middles, find)
        ring = {"symbol": "circle-open", "size": 24, "color": "#d4009a", "line": {"width": 3}}
        traces.append(_points(literal(find), found, ring))
        shown = _around(buses.place, found)
    form = {"type": "scatter" if len(branches.id) <= MOST_AS_SVG else "scattergl"}
    traces = [trace | form for trace in traces if len(trace["x"])]
    remark = " ".join(network.remarks)
    return Figure(kind, f"Network by {by}", traces, _layout(network, shown), remark)


def _cables(network: Network, palette: Palette, classes: np.ndarray) -> list[Trace]:
    points, first, last = network.paths()
    # A gap after each branch lifts the pen.
    points = np.insert(points, last + 1, np.nan, axis=0)
    of_point = np.repeat(classes, last - first + 2)
    is_lv = np.repeat(network.buses.is_lv[network.branches.ends].all(axis=1), last - first + 2)
    traces = []
    for number, shade in enumerate(palette.shades):
        levels = [
            own for lv in (True, False) if (own := (of_point == number) & (is_lv == lv)).any()
        ]
        for own in levels:
            width = (1.2 if is_lv[own][0] else 2.4) + 2 * shade.alarm
            line = {"color": shade.colour, "width": width, "dash": "dot" if shade.dashed else None}
            traces.append(
                {"mode": "lines", "x": points[own, 0], "y": points[own, 1], "line": line}
                | {"name": shade.label, "legendgroup": shade.label, "hoverinfo": "skip"}
                | {"showlegend": own is levels[-1]}
            )
    return traces


def _hover(network: Network, middles: np.ndarray) -> Trace:
    """Lines have no labels of their own, so an unseen point on each branch carries them."""
    branches = network.branches
    texts = [
        f"{KIND_NAMES[kind]} {literal(name)}"
        + (f"<br>{loading:,.1f}%" if np.isfinite(loading) else "")
        + (f"<br>{voltage:.4f} p.u." if np.isfinite(voltage) else "")
        + "<br>conditional" * (status == CONDITIONAL)
        for name, kind, loading, voltage, status in zip(
            *(c.tolist() for c in (branches.id, branches.kind, branches.loading_percent)),
            *(c.tolist() for c in (branches.voltage_pu, branches.status)),
            strict=True,
        )
    ]
    unseen = _points("Branches", middles, {"opacity": 0, "color": INK})
    return unseen | {"text": np.array(texts, object), "hoverinfo": "text", "showlegend": False}


def _points(name: str, at: np.ndarray, marker: dict[str, Any]) -> Trace:
    where = {"x": at[:, 0], "y": at[:, 1]}
    return {"mode": "markers", "name": name, "marker": marker, "hoverinfo": "skip"} | where


def _found(network: Network, middles: np.ndarray, name: str) -> np.ndarray:
    buses, customers = network.buses, network.customers
    at_customers = buses.place[customers.bus[customers.id == name]]
    found = np.vstack([buses.place[buses.id == name], middles[network.branches.id == name]])
    if not len(found := np.vstack([found, at_customers])):
        raise InputError(f"This substation has no bus, branch or customer {name!r}.")
    return found


def _around(places: np.ndarray, found: np.ndarray, count: int = 300) -> np.ndarray:
    """Return what was found with the buses nearest to it, which show where it lies."""
    distance = np.abs((places - found[0]) / np.maximum(np.ptp(places, axis=0), 1e-9)).max(axis=1)
    return np.vstack([found, places[np.argsort(distance)[:count]]])


def _layout(network: Network, shown: np.ndarray | None) -> dict[str, Any]:
    axis = {"showgrid": False, "ticksuffix": "°", "visible": not network.is_schematic}
    axes: list[dict[str, Any]] = [dict(axis), dict(axis)]
    if ratio := stretch(network):
        axes[1] |= {"scaleanchor": "x", "scaleratio": ratio}
    if shown is not None and len(shown):
        margins = 0.1 * np.ptp(shown, axis=0) + (0.5 if network.is_schematic else 1e-4)
        for own, values, margin in zip(axes, shown.T, margins, strict=True):
            own["range"] = [values.min() - margin, values.max() + margin]
    legend = {"y": -0.06, "yanchor": "top"}
    return {"xaxis": axes[0], "yaxis": axes[1], "height": 620, "dragmode": "pan", "legend": legend}
