"""Where the voltage problems are: a map by postcode, with MV/LV beside LV only.

Without coordinates it is a chart of the worst postcodes, and without those of the substations.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...model.connections import is_connected
from ..areas import LONGEST_NAME, Areas, square_names
from ..blocks import Block, Figure, Heading
from ..charts import GREY, INK, ORANGE, RED, literal, numbers
from ..quantities import Wording, counted
from ..views import NO_SUBSTATION, Overview, Substation
from . import Section

CUSTOMERS, PROBLEM, LV_PROBLEM, FAILED, UNSUPPLIED, PLACED, EAST, NORTH = range(8)
RULES = {PROBLEM: "customers_with_voltage_problem", LV_PROBLEM: "customers_with_lv_voltage_problem"}
MICRO = 1e6
MOST_BARS = 12
_SHADES = [[0, "#f7c45c"], [0.5, "#e0601c"], [1, "#7d1128"]]


class Places(NamedTuple):
    """Customers by postcode, and those without one by the square that they lie in."""

    postcodes: Areas
    squares: Areas


class Map(Section):
    order = 20

    def gather(self, substation: Substation) -> Places:
        grid, status = substation.grid, substation["customer_status"]
        postcode, east, north = (
            substation.at_customers(grid.column("buses", name))
            for name in ("postcode", "longitude", "latitude")
        )
        placed = np.isfinite(east) & np.isfinite(north)
        problems = [
            substation[name] > 0 if name in substation else np.zeros(len(status))
            for name in ("voltage_problem", "lv_voltage_problem")
        ]
        failed = status == 2
        if "bus_failed_steps" in substation:
            failed |= substation.at_customers(substation.part["bus_failed_steps"]) > 0
        where = [np.where(placed, np.rint(degrees * MICRO), 0) for degrees in (east, north)]
        columns = [np.ones(len(status)), *problems, failed, status == 1, placed, *where]
        sums = np.column_stack(columns).astype(np.int64)
        is_customer = is_connected(grid.stored.grid["loads"])[substation.rows("customer")]
        coded, most = postcode != "", substation.allowance.areas
        named, loose = is_customer & coded, is_customer & ~coded & placed
        return Places(
            Areas(postcode[named], sums[named], most).grouped(),
            Areas(square_names(east[loose], north[loose]), sums[loose], most // 2).grouped(),
        )

    def combine(self, one: Places, other: Places) -> Places:
        return Places(one.postcodes + other.postcodes, one.squares + other.squares)

    def overview(self, view: Overview, gathered: Places | None) -> Iterator[Block]:
        if gathered is None or view.figures.get(RULES[PROBLEM]) is None:
            return
        remark = (
            "MV/LV is the drop from the substation's busbar to the customer. LV is the drop from "
            "the customer's transformer alone, which misses what the MV grid adds."
        )
        yield Heading("Where the voltage problems are", remark)
        postcodes, squares = gathered
        cut = postcodes.length < LONGEST_NAME
        names = [literal(name) + "…" * cut for name in postcodes.names.tolist()]
        sums = np.vstack([postcodes.sums, squares.sums])
        if on_map := sums[:, PLACED].any():
            yield _map(view, names + ["No postcode"] * len(squares.names), sums, postcodes)
        if postcodes.sums[:, list(RULES)].any():
            title = "Postcodes with the most problems"
            yield _bars("postcodes", title, names, postcodes.sums, view.wording, not on_map)
        rows = [row for row in view.ranking if row.get(RULES[PROBLEM]) is not None]
        counts = np.array([[0, *(row[name] for name in RULES.values())] for row in rows])
        if rows and (counts.any() or not on_map):
            names = [literal(row["substation_id"] or NO_SUBSTATION) for row in rows]
            title = "Substations with the most problems"
            yield _bars("substations", title, names, counts, view.wording, not on_map)


def _map(view: Overview, names: list[str], sums: np.ndarray, postcodes: Areas) -> Figure:
    placed = sums[:, PLACED] > 0
    texts, sums = np.array(names, object)[placed], sums[placed]
    east, north = (sums[:, column] / sums[:, PLACED] / MICRO for column in (EAST, NORTH))
    size = float(np.clip(220 / len(sums) ** 0.5, 3, 12))
    most = max(int(sums[:, list(RULES)].max()), 2)
    digits = 3 if np.ptp(north) > 0.5 else 5
    traces = []
    for side, rule in (("", PROBLEM), ("2", LV_PROBLEM)):
        count = sums[:, rule]
        rising = np.argsort(count, kind="stable")[np.count_nonzero(count == 0) :]
        sizes = numbers(size * (1 + 0.9 * np.sqrt(count[rising] / most)), 0)
        shaded = {"color": count[rising].tolist(), "coloraxis": "coloraxis", "size": sizes}
        shaded["line"] = {"width": 0}
        cross = {"color": INK, "symbol": "x", "size": size + 3}
        ring = {"color": INK, "symbol": "circle-open", "size": size + 3}
        fine = (count == 0) & (sums[:, FAILED] == 0) & (sums[:, UNSUPPLIED] < sums[:, CUSTOMERS])
        for name, rows, column, marker in (
            ("No problem", np.flatnonzero(fine), rule, {"color": GREY, "size": size}),
            ("Over the limit", rising, rule, shaded),
            ("De-energised", np.flatnonzero(sums[:, UNSUPPLIED]), UNSUPPLIED, ring),
            ("Not solved", np.flatnonzero(sums[:, FAILED]), FAILED, cross),
        ):
            what = "over the limit" if column == rule else name.lower()
            trace = {
                "type": "scatter",
                "mode": "markers",
                "name": name,
                "legendgroup": name,
                "showlegend": not side and name != "Over the limit",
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
    layout = _map_layout(view, most, 1 / max(np.cos(np.radians(north.mean())), 0.1))
    return Figure("map", "", traces, layout, _map_remark(view, texts, sums, postcodes))


def _map_layout(view: Overview, most: int, stretch: float) -> dict[str, Any]:
    frame = {"showgrid": False, "showline": True, "mirror": True, "ticksuffix": "°", "nticks": 6}
    bar = {"title": {"text": "Customers over the limit", "side": "right"}, "thickness": 12}
    titles = [
        {
            "text": f"<b>{view.wording.label(name)}</b>: {counted(view.figures[name], 'customer')}",
            "font": {"size": 14},
            "showarrow": False,
            **{"xref": "paper", "x": x, "xanchor": "left"},
            **{"yref": "paper", "y": 1, "yanchor": "bottom"},
        }
        for name, x in zip(RULES.values(), (0, 0.51), strict=True)
    ]
    return {
        "height": 520,
        "xaxis": frame | {"domain": [0, 0.49]},
        "yaxis": frame | {"scaleanchor": "x", "scaleratio": round(float(stretch), 3)},
        "xaxis2": frame | {"domain": [0.51, 1], "matches": "x", "anchor": "y2"},
        "yaxis2": frame | {"matches": "y", "anchor": "x2", "showticklabels": False},
        "coloraxis": {
            "colorscale": _SHADES,
            "cmin": 1,
            "cmax": most,
            "colorbar": bar | ({"dtick": 1} if most < 8 else {}),
        },
        "annotations": titles,
        "showlegend": True,
        "legend": {"y": -0.06, "yanchor": "top", "itemsizing": "constant"},
    }


def _map_remark(view: Overview, texts: np.ndarray, sums: np.ndarray, postcodes: Areas) -> str:
    remarks = []
    if postcodes.length < LONGEST_NAME:
        remarks.append(f"A dot is all postcodes with the same first {postcodes.length} characters.")
    elif len(postcodes.names):
        remarks.append("A dot is a postcode, at the centre of its customers.")
    if (texts == "No postcode").any():
        remarks.append("Customers without a postcode share a dot with those near them.")
    if absent := view.figures["customers"] - int(sums[:, CUSTOMERS].sum()):
        beyond = view.figures[RULES[PROBLEM]] - int(sums[:, PROBLEM].sum())
        remarks.append(
            f"Not on the map, for lack of coordinates: {counted(absent, 'customer')}, "
            f"{beyond:,} of them over the MV/LV limit."
        )
    return " ".join([*remarks, "Drag to zoom, and double-click to zoom out."])


def _bars(
    kind: str, title: str, names: Sequence[str], sums: np.ndarray, wording: Wording, no_map: bool
) -> Figure:
    worst = np.lexsort((-sums[:, LV_PROBLEM], -sums[:, PROBLEM]))[:MOST_BARS]
    labels = [names[row] for row in worst]
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": wording.label(name),
            "x": sums[worst, column].tolist(),
            "hovertext": labels,
            "hoverinfo": "x+text",
            "marker": {"color": colour},
        }
        for (column, name), colour in zip(RULES.items(), (RED, ORANGE), strict=True)
    ]
    highest = int(sums[:, list(RULES)].max())
    ticks = {"tickvals": list(range(len(worst))), "ticktext": labels, "ticklabelstandoff": 6}
    layout = {
        "height": 130 + 22 * max(len(worst), 4),
        "xaxis": {"title": {"text": "Customers"}}
        | ({"dtick": 1, "range": [0, highest + 1]} if highest < 6 else {}),
        "yaxis": ticks | {"autorange": "reversed", "showgrid": False},
    }
    remark = "There is no map, as the customers' buses have no coordinates." * no_map
    return Figure(kind, title, traces, layout, remark, wide=False)


section = Map()
