"""The first rows of a long list, which substations gather apart and the overview joins."""

from collections.abc import Mapping
from typing import NamedTuple

from .addresses import asset_address
from .blocks import Cell, Table
from .wording import BLANK, NO_SUBSTATION

MOST_ROWS = 15
#: The heading of a column that is left out while all its rows are "ok".
STATUS = "Load flow"


class Row(NamedTuple):
    """One row to show. Rows sort by `rank`, and then stay in the order of the store.

    `kind` is that of the asset whose id is the first cell, if the network has it.
    """

    rank: tuple[float, ...]
    substation: str
    place: int
    cells: list[Cell]
    kind: str = ""


class Listing(NamedTuple):
    """The first rows of the export `export`, out of `total` that could be listed."""

    export: str
    columns: list[str]
    rows: list[Row]
    total: int

    def joined(self, other: "Listing") -> "Listing":
        rows = sorted(self.rows + other.rows)[:MOST_ROWS]
        return (self if self.rows else other)._replace(rows=rows, total=self.total + other.total)

    def table(
        self, title: str, most: int, links: Mapping[str, str], by_substation: bool, remark: str = ""
    ) -> Table:
        """`links` has the addresses of the substations' pages."""
        rows, columns = self.rows[:most], self.columns
        cells = [list(row.cells) for row in rows]
        for row, own in zip(rows, cells, strict=True):
            page = links.get(row.substation)
            if row.kind:
                own[0] = own[0]._replace(link=asset_address(page, row.kind, own[0].text))
            if by_substation:
                own.insert(0, Cell(row.substation or NO_SUBSTATION, link=page))
        columns = ["Substation"] * by_substation + columns
        idle = {STATUS: "ok", "Postcode": BLANK, "To": BLANK}
        shown = [n for n, c in enumerate(columns) if any(r[n].text != idle.get(c) for r in cells)]
        if self.total > len(rows):
            remark += (
                f" The first {len(rows):,} of {self.total:,}. "
                f"The export {self.export} has them all."
            )
        cells = [[row[n] for n in shown] for row in cells]
        return Table(title, [columns[n] for n in shown], cells, remark.strip())


#: Listings by their titles
Listings = dict[str, Listing]


def joined(one: Listings, other: Listings) -> Listings:
    return one | other | {title: one[title].joined(other[title]) for title in one.keys() & other}
