"""A time series' lists: who breaks EN 50160, and which overloads last longest."""

from collections.abc import Iterator

import numpy as np

from ..blocks import Block, Heading
from ..listings import MOST_ROWS, Listings, joined
from ..section import Section
from ..views import Overview, Substation

_TITLE = "Problems over time"
_OUTSIDE = (
    "undervoltage_h",
    "overvoltage_h",
    "min_voltage_pu",
    "min_voltage_time",
    "max_voltage_pu",
    "max_voltage_time",
)
_OVERLOADED = ("overload_h", "max_loading_percent", "max_loading_time")


class Violations(Section):
    """Customers outside EN 50160 and overloaded branches, those with the most hours first."""

    order = 45

    def gather(self, substation: Substation) -> Listings | None:
        listings = {}
        if "customer_en50160_violation" in substation and "undervoltage_h" in substation:
            part, is_outside = substation.part, substation["customer_en50160_violation"] > 0
            hours = sum(np.nan_to_num(substation.at_customers(part[name])) for name in _OUTSIDE[:2])
            listings["Customers outside EN 50160"] = substation.listing(
                "customer", np.where(is_outside, hours, np.nan), _OUTSIDE, MOST_ROWS
            )
        if "overload_h" in substation:
            hours = substation["overload_h"]
            listings["Longest overloads"] = substation.listing(
                "branch", np.where(hours > 0, hours, np.nan), _OVERLOADED, MOST_ROWS
            )
        return {title: listing for title, listing in listings.items() if listing.rows} or None

    def combine(self, one: Listings, other: Listings) -> Listings:
        return joined(one, other)

    def overview(self, view: Overview, gathered: Listings | None) -> Iterator[Block]:
        if gathered:
            yield Heading(_TITLE, "Those with the most hours beyond a limit come first.")
            for title, listing in sorted(gathered.items()):
                yield listing.table(title, MOST_ROWS, view.links, by_substation=True)

    def detail(self, substation: Substation) -> Iterator[Block]:
        if listings := self.gather(substation):
            yield Heading(_TITLE, "Those with the most hours beyond a limit come first.")
            for title, listing in listings.items():
                yield substation.table(title, listing)


section = Violations()
