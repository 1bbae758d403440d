"""The headline counts, of the grid and of each substation."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ....data_schemas.results.declaration import CONDITIONAL
from ..addresses import asset_address
from ..blocks import Block, Tile, Tiles
from ..notices import gap_notices
from ..section import Section
from ..views import Overview, Substation
from ..wording import CUSTOMER_PROBLEMS, NO_SUBSTATION, PROBLEMS, Wording, counted

_MEASURES = (
    "min_voltage_pu",
    "max_voltage_pu",
    "max_loading_percent",
    "losses_kw",
    "losses_kwh",
)
_NEED_RATINGS = ("overloaded_branches", "max_loading_percent")
_OF_PHASES = ("max_unbalance_percent", "max_neutral_voltage_v", "max_neutral_current_a")
#: The figures that one asset sets, with the array of a series that says when.
_EXTREMES = {
    "min_voltage_pu": "min_voltage_time",
    "max_voltage_pu": "max_voltage_time",
    "max_loading_percent": "max_loading_time",
    "max_unbalance_percent": "",
    "max_neutral_current_a": "",
}


class Extreme(NamedTuple):
    """The asset that sets a figure. Of two, the one that sorts first is the worse."""

    rank: float
    substation: str
    kind: str
    asset_id: str
    circumstances: str


Extremes = dict[str, Extreme]


def tiles(figures: Mapping[str, Any], wording: Wording) -> dict[str, Tile]:
    """Return the tile of each headline figure that these results have."""
    lacking = sum(figures.get(f"{why}_customers") or 0 for why in ("failed", "deenergised"))
    solved = (figures.get("customers") or 0) - lacking

    def tile(name: str) -> Tile:
        remark = ""
        if figures[name] is None:
            is_solved = figures.get("min_voltage_pu") is not None
            remark = "no ratings" if is_solved and name in _NEED_RATINGS else "not computed"
        elif name in CUSTOMER_PROBLEMS:
            remark = f"of {counted(solved, 'solved customer' if lacking else 'customer')}"
            if 0 < solved <= 1000 * figures[name]:
                remark += f" ({figures[name] / solved:.1%})"
            remark += f"; {lacking:,} not solved" * bool(lacking)
        elif name == "overloaded_branches":
            remark = f"over {wording.limits['loading_percent']:g}% of their rating"
            remark += ", among what was solved" * bool(figures["failed_buses"])
        elif name == "losses_kw" and "losses_kwh" in figures:
            remark = "mean over the steps"
        return wording.tile(name, figures[name], remark)

    return {name: tile(name) for name in (*PROBLEMS, *_MEASURES, *_OF_PHASES) if name in figures}


def tile_rows(found: Mapping[str, Tile]) -> Iterator[Tiles]:
    for names in (PROBLEMS, _MEASURES, _OF_PHASES):
        if row := [found[name] for name in names if name in found]:
            yield Tiles(row)


class Headline(Section):
    """Tiles of the counts of problems, and of the extremes with where they are."""

    order = 10

    def gather(self, substation: Substation) -> Extremes:
        return {name: found for name in _EXTREMES if (found := _extreme(substation, name))}

    def combine(self, one: Extremes, other: Extremes) -> Extremes:
        return one | other | {name: min(one[name], other[name]) for name in one.keys() & other}

    def overview(self, view: Overview, gathered: Extremes | None) -> Iterator[Block]:
        found = tiles(view.figures, view.wording)
        yield from tile_rows(_placed(found, gathered or {}, view.links, by_substation=True))

    def detail(self, substation: Substation) -> Iterator[Block]:
        failures = substation.part.group.attributes["failures"]
        own = [failure for failure in failures if failure["substation_id"] == substation.id]
        yield from gap_notices(substation.figures, own, most=substation.allowance.assets)
        found, extremes = tiles(substation.figures, substation.wording), self.gather(substation)
        yield from tile_rows(_placed(found, extremes, substation.links, by_substation=False))


def _extreme(substation: Substation, name: str) -> Extreme | None:
    declared = substation.wording.schema.figure(name)
    if substation.figures.get(name) is None or not (array := substation.first(*declared.totals)):
        return None
    ranks = substation[array] * (1 if declared.over_zones == "min" else -1)
    if np.isnan(ranks).all():
        return None
    place, entries = int(np.nanargmin(ranks)), substation.part.group.entries
    dimension, circumstances = entries[array]["dimensions"][0], ""
    if (time := _EXTREMES[name]) in substation:
        when = substation.wording.schema.array(time), substation[time].item(place), entries[time]
        circumstances += f", at {substation.wording.cell(*when).text}"
    if substation[f"{dimension}_status"][place] == CONDITIONAL:
        circumstances += " (conditional)"
    labels = substation.grid.labels(dimension, substation.rows(dimension).item(place))
    asset = labels.get("Kind") or str(dimension), labels[dimension.capitalize()]
    return Extreme(ranks.item(place), substation.id, *asset, circumstances)


def _placed(
    found: dict[str, Tile], extremes: Extremes, links: Mapping[str, str], by_substation: bool
) -> dict[str, Tile]:
    for name in found.keys() & extremes:
        _, substation, kind, asset_id, circumstances = extremes[name]
        home = f" in {substation or NO_SUBSTATION}" * by_substation
        found[name] = found[name]._replace(
            remark=f"{kind} {asset_id}{home}{circumstances}",
            link=asset_address(links.get(substation), kind, asset_id),
        )
    return found


section = Headline()
