"""Where the voltage problems are: a map by postcode, with MV/LV beside LV only.

Without coordinates it is a chart of the worst postcodes, and without those of the substations.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....data_schemas.results.declaration import DEENERGISED, FAILED
from ...model.connections import is_connected
from ..areas import LONGEST_NAME, Areas, square_names
from ..blocks import Block, Figure, Heading
from ..charts import ORANGE, RED, literal
from ..maps import CUSTOMERS, FIRST_RULE, MICRO, PLACED, draw_maps
from ..section import Section
from ..views import Overview, Substation
from ..wording import NO_SUBSTATION, Wording, counted

# Each count of the summary, with its flag for a customer
_FLAGS = {
    "customers_with_voltage_problem": "voltage_problem",
    "customers_with_lv_voltage_problem": "lv_voltage_problem",
    "customers_with_overvoltage": "overvoltage",
    "customers_violating_en50160": "customer_en50160_violation",
    "customers_with_unbalance_problem": "unbalance_problem",
    "customers_not_cleared": "fuse_too_slow",
}
RULES = dict(enumerate(_FLAGS, FIRST_RULE))
PROBLEM, LV_PROBLEM = DROPS = [FIRST_RULE, FIRST_RULE + 1]
MOST_BARS = 12


class Places(NamedTuple):
    """Customers by postcode, and those without one by the square that they lie in."""

    postcodes: Areas
    squares: Areas

    @staticmethod
    def of(
        substation: Substation,
        address: list[np.ndarray],
        sums: np.ndarray,
        badness: np.ndarray,
        counted: np.ndarray,
    ) -> "Places":
        """Add up the rows of `sums` of the customers that are `counted`, by where they live."""
        postcode, east, north = address
        named = counted & (postcode != "")
        loose = counted & (postcode == "") & np.isfinite(east) & np.isfinite(north)
        home, most = np.full(len(east), substation.id), substation.allowance.areas

        def areas(names: np.ndarray, own: np.ndarray, most: int) -> Areas:
            return Areas(names, sums[own], home[own], badness[own], most).grouped()

        squares = areas(square_names(east[loose], north[loose]), loose, most // 2)
        return Places(areas(postcode[named], named, most), squares)

    def joined(self, other: "Places") -> "Places":
        return Places(self.postcodes + other.postcodes, self.squares + other.squares)


def addresses(substation: Substation) -> list[np.ndarray]:
    """Return each customer's postcode, longitude and latitude."""
    names = "postcode", "longitude", "latitude"
    return [substation.at_customers(substation.grid.column("buses", name)) for name in names]


class Map(Section):
    """Maps and bars of the customers with a problem, by where they live."""

    order = 20

    def gather(self, substation: Substation) -> Places:
        grid, status = substation.grid, substation["customer_status"]
        _, east, north = address = addresses(substation)
        placed = np.isfinite(east) & np.isfinite(north)
        problems = [
            substation[name] > 0 if name in substation else np.zeros(len(status))
            for name in _FLAGS.values()
        ]
        failed = status == FAILED
        if "bus_failed_steps" in substation:
            failed |= substation.at_customers(substation.part["bus_failed_steps"]) > 0
        where = [np.where(placed, np.rint(degrees * MICRO), 0) for degrees in (east, north)]
        columns = [np.ones(len(status)), failed, status == DEENERGISED, placed, *where, *problems]
        sums = np.column_stack(columns).astype(np.int64)
        is_customer = is_connected(grid.stored.grid["loads"])[substation.rows("customer")]
        # Not solved is worst, then any problem, and among those the larger drop.
        badness = 1e6 * failed + 1e3 * np.any(problems, axis=0)
        if drop := substation.first("drop_percent", "max_drop_percent"):
            badness += np.nan_to_num(substation[drop])
        return Places.of(substation, address, sums, badness, is_customer)

    def combine(self, one: Places, other: Places) -> Places:
        return one.joined(other)

    def overview(self, view: Overview, gathered: Places | None) -> Iterator[Block]:
        if gathered is None:
            return
        if view.figures.get(RULES[PROBLEM]) is None:
            yield from _without_drops(view, gathered)
            return
        remark = (
            "MV/LV is the drop from the substation's busbar to the customer. LV is the drop from "
            "the customer's transformer alone, which misses what the MV grid adds."
        )
        postcodes, squares = gathered
        cut = postcodes.length < LONGEST_NAME
        names = [literal(name) + "…" * cut for name in postcodes.names.tolist()]
        sums = np.vstack([postcodes.sums, squares.sums])
        if not (on_map := sums[:, PLACED].any()):
            remark += " There is no map, as the customers' buses have no coordinates."
        yield Heading("Where the voltage problems are", remark)
        if on_map:
            yield from _maps(view, names + ["No postcode"] * len(squares.names), sums, gathered)
        if (counts := postcodes.sums[:, DROPS]).any():
            title = "Postcodes with the most drops over a limit"
            yield _bars("postcodes", title, names, counts, view.wording)
        rows = [row for row in view.ranking if row.get(RULES[PROBLEM]) is not None]
        counts = np.array([[row[RULES[rule]] for rule in DROPS] for row in rows])
        if rows and (not on_map or (len(rows) > 1 and counts.any())):
            names = [literal(row["substation_id"] or NO_SUBSTATION) for row in rows]
            title = "Substations with the most drops over a limit"
            bars = _bars("substations", title, names, counts, view.wording)
            yield replace(bars, links=dot_links(view, bars.data[0]["hovertext"]))


def _without_drops(view: Overview, places: Places) -> Iterator[Block]:
    """Yield the map of results that have no voltages, such as those of short circuits."""
    postcodes, squares = places
    sums = np.vstack([postcodes.sums, squares.sums])
    if sums[sums[:, PLACED] > 0, FIRST_RULE:].any():
        names = [*map(literal, postcodes.names.tolist()), *["No postcode"] * len(squares.names)]
        yield Heading("Where the problems are", "Customers without coordinates are not on the map.")
        yield from _maps(view, names, sums, places)


def dot_links(view: Overview, hovertexts: Iterable[str]) -> dict[str, str]:
    """Return the address of each substation that a figure names and that has a page."""
    addresses = {literal(name or NO_SUBSTATION): page for name, page in view.links.items()}
    return {text: addresses[text] for text in hovertexts if text in addresses}


def _maps(view: Overview, names: list[str], sums: np.ndarray, places: Places) -> Iterator[Figure]:
    """Yield the maps of both drops, and then those of any other rule that is broken."""
    placed = sums[:, PLACED] > 0
    texts, sums = np.array(names, object)[placed], sums[placed]
    homes = np.concatenate([areas.homes for areas in places])[placed].tolist()
    homes = np.array([literal(name or NO_SUBSTATION) for name in homes], object)
    links = dot_links(view, homes)
    others = [rule for rule in RULES if rule not in DROPS and sums[:, rule].any()]
    for kind, rules in (("map", DROPS), ("other-map", others)):
        titles = {
            rule: f"<b>{view.wording.label(RULES[rule])}</b>: "
            + counted(view.figures[RULES[rule]], "customer")
            for rule in rules
            if view.figures.get(RULES[rule]) is not None
        }
        if titles:
            remark = _map_remark(view, texts, sums, places.postcodes) if kind == "map" else ""
            traces, layout, narrow = draw_maps(texts, homes, sums, titles)
            yield Figure(kind, "", traces, layout, remark, len(rules) > 1, narrow, links)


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
    if view.links:
        remarks.append("Click a dot for the substation of its worst customer.")
    return " ".join([*remarks, "Drag to zoom, and double-click to zoom out."])


def _bars(
    kind: str, title: str, names: Sequence[str], counts: np.ndarray, wording: Wording
) -> Figure:
    worst = np.lexsort(-counts.T[::-1])[:MOST_BARS]
    if counts.any():
        worst = worst[counts[worst].any(axis=1)]
    labels = [names[row] for row in worst]
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": wording.label(RULES[rule]),
            "x": own[worst].tolist(),
            "hovertext": labels,
            "hoverinfo": "x+text",
            "marker": {"color": colour},
        }
        for rule, own, colour in zip(DROPS, counts.T, (RED, ORANGE), strict=True)
    ]
    highest = int(counts.max())
    ticks = {"tickvals": list(range(len(worst))), "ticktext": labels, "ticklabelstandoff": 6}
    layout = {
        "height": 130 + 22 * max(len(worst), 4),
        "xaxis": {"title": {"text": "Customers"}}
        | ({"dtick": 1, "range": [0, highest + 1]} if highest < 6 else {}),
        "yaxis": ticks | {"autorange": "reversed", "showgrid": False},
    }
    return Figure(kind, title, traces, layout, wide=False)


section = Map()
