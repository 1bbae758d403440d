"""The headline counts, of the grid and of each substation."""

from collections.abc import Iterator, Mapping
from typing import Any

from ..blocks import Block, Tile, Tiles
from ..notices import gap_notices
from ..section import Section
from ..views import Overview, Substation
from ..wording import CUSTOMER_PROBLEMS, PROBLEMS, Wording, counted

_MEASURES = (
    "min_voltage_pu",
    "max_voltage_pu",
    "max_loading_percent",
    "losses_kw",
    "losses_kwh",
)
_NEED_RATINGS = ("overloaded_branches", "max_loading_percent")
_OF_PHASES = ("max_unbalance_percent", "max_neutral_voltage_v", "max_neutral_current_a")


def tiles(figures: Mapping[str, Any], wording: Wording) -> Iterator[Tiles]:
    customers = figures.get("customers") or 0

    def tile(name: str) -> Tile:
        remark = ""
        if figures[name] is None:
            solved = figures.get("min_voltage_pu") is not None
            remark = "no ratings" if solved and name in _NEED_RATINGS else "not computed"
        elif name in CUSTOMER_PROBLEMS:
            remark = f"of {counted(customers, 'customer')}"
            if 0 < customers <= 1000 * figures[name]:
                remark += f" ({figures[name] / customers:.1%})"
        elif name == "overloaded_branches":
            remark = f"over {wording.limits['loading_percent']:g}% of their rating"
        elif name == "losses_kw" and "losses_kwh" in figures:
            remark = "mean over the steps"
        if name in PROBLEMS and figures[name] is not None and figures["failed_buses"]:
            remark += ", among what was solved"
        return wording.tile(name, figures[name], remark)

    for names in (PROBLEMS, _MEASURES, _OF_PHASES):
        if found := [tile(name) for name in names if name in figures]:
            yield Tiles(found)


class Headline(Section):
    """Tiles of the counts of problems and of the extremes."""

    order = 10

    def overview(self, view: Overview, gathered: Any) -> Iterator[Block]:
        yield from tiles(view.figures, view.wording)

    def detail(self, substation: Substation) -> Iterator[Block]:
        failures = substation.part.group.attributes["failures"]
        own = [failure for failure in failures if failure["substation_id"] == substation.id]
        yield from gap_notices(substation.figures, own, most=substation.allowance.assets)
        yield from tiles(substation.figures, substation.wording)


section = Headline()
