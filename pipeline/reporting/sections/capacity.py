"""Maps of the hosting capacity, by postcode."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..areas import LONGEST_NAME
from ..blocks import Block, Figure, Heading
from ..charts import literal, numbers
from ..maps import MICRO
from ..section import Section
from ..views import Overview, Substation
from ..wording import NO_SUBSTATION
from .places import Places, addresses, dot_links

_DIRECTIONS = ("load", "generation")
# The columns of an area's sums. Each direction adds its watts and its customers without room.
_CUSTOMERS, _EAST, _NORTH, _FIRST = range(4)
_SHADES = [[0, "#7d1128"], [0.25, "#e0601c"], [0.5, "#f7c45c"], [1, "#2a6f97"]]


class CapacityMap(Section):
    """The mean of the customers' single capacities, where they live."""

    order = 19

    def gather(self, substation: Substation) -> Places | None:
        if "load_capacity_kw" not in substation:
            return None
        _, east, north = address = addresses(substation)
        columns = [np.ones(len(east)), east * MICRO, north * MICRO]
        for name in _DIRECTIONS:
            columns += [1e3 * substation[f"{name}_capacity_kw"], substation[f"no_room_for_{name}"]]
        values = np.column_stack(columns)
        known = np.asarray(np.isfinite(values).all(axis=1))
        sums = np.rint(np.nan_to_num(values)).astype(np.int64)
        return Places.of(substation, address, sums, -substation["load_capacity_kw"], known)

    def combine(self, one: Places, other: Places) -> Places:
        return one.joined(other)

    def overview(self, view: Overview, gathered: Places | None) -> Iterator[Block]:
        if gathered is None:
            return
        postcodes, squares = gathered
        if not len(sums := np.vstack([postcodes.sums, squares.sums])):
            return
        cut = "…" * (postcodes.length < LONGEST_NAME)
        names = [literal(name) + cut for name in postcodes.names.tolist()]
        names += ["No postcode"] * len(squares.names)
        homes = np.concatenate([areas.homes for areas in gathered]).tolist()
        homes = [literal(name or NO_SUBSTATION) for name in homes]
        yield Heading(
            "Where there is room",
            "A dot is a postcode, with the mean of what each of its customers could add alone. "
            "Single capacities do not add up. Customers without coordinates or without a "
            "capacity are not on the map.",
        )
        for number, direction in enumerate(_DIRECTIONS):
            figure = _map(direction, names, homes, sums, _FIRST + 2 * number)
            yield replace(figure, links=dot_links(view, homes))


def _map(
    direction: str, names: list[str], homes: list[str], sums: np.ndarray, column: int
) -> Figure:
    count = sums[:, _CUSTOMERS]
    east, north = (sums[:, own] / count / MICRO for own in (_EAST, _NORTH))
    mean_kw = sums[:, column] / count / 1e3
    marker = {
        "color": numbers(mean_kw, 1),
        "colorscale": _SHADES,
        "cmin": 0,
        "cmax": max(round(float(np.quantile(mean_kw, 0.9))), 1),
        "colorbar": {"title": {"text": "kW"}, "thickness": 12, "outlinewidth": 0},
        "size": round(float(np.clip(220 / len(sums) ** 0.5, 3, 12))),
    }
    trace = {
        "type": "scatter",
        "mode": "markers",
        "x": numbers(east, 5),
        "y": numbers(north, 5),
        "text": names,
        "hovertext": homes,
        "customdata": sums[:, [column + 1, _CUSTOMERS]].tolist(),
        "hovertemplate": "%{text}<br>%{marker.color} kW on average<br>%{customdata[0]} of "
        "%{customdata[1]} customers without room<br>Substation %{hovertext}<extra></extra>",
        "marker": marker,
    }
    frame = {"showgrid": False, "showline": True, "mirror": True, "ticksuffix": "°", "nticks": 5}
    stretch = round(1 / max(float(np.cos(np.radians(north.mean()))), 0.1), 3)
    y_axis = frame | {"scaleanchor": "x", "scaleratio": stretch}
    layout = {"height": 520, "xaxis": frame, "yaxis": y_axis}
    return Figure(f"{direction}-capacity", f"Room for {direction}", [trace], layout, wide=False)


section = CapacityMap()
