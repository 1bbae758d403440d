"""The results that an analysis has declared itself, shown by those declarations alone."""

from collections.abc import Iterator, Sequence

import numpy as np

from ....data_schemas.results import Result, ResultTable
from ....data_schemas.results.declaration import ASSET_TABLES, SUBSTATION_ID
from ...results.row_tables import row_owners
from ..blocks import Block, Cell, Heading, Tiles
from ..listings import MOST_ROWS, Listing, Listings, Row, joined
from ..section import Section
from ..views import Overview, Substation, worst_first
from ..wording import BLANK

LONGEST_TEXT = 200


class OwnResults(Section):
    """A tile for each figure, the first rows of each table, and the worst assets by each column."""

    order = 12

    def gather(self, substation: Substation) -> Listings | None:
        own = substation.wording.own
        listings = {table.name.capitalize(): _of_table(substation, table) for table in own.tables}
        for table, dimension in ASSET_TABLES.items():
            arrays = [
                a for a in own.arrays if a.dimensions == (dimension,) and a.name in substation
            ]
            listings |= _of_assets(substation, table, arrays)
        return listings or None

    def combine(self, one: Listings, other: Listings) -> Listings:
        return joined(one, other)

    def overview(self, view: Overview, gathered: Listings | None) -> Iterator[Block]:
        yield from _blocks(view, gathered or {}, MOST_ROWS)

    def detail(self, substation: Substation) -> Iterator[Block]:
        listings, most = self.gather(substation) or {}, substation.allowance.assets
        yield from _blocks(substation, listings, most)


def _of_table(substation: Substation, table: ResultTable) -> Listing:
    """Rows with a problem come first, and then the worst by the first column that has a worst."""
    part, wording = substation.part, substation.wording
    arrays = [array for array in table.arrays if array.column != SUBSTATION_ID.name]
    columns = [wording.label(array) for array in arrays]
    if not len(own := np.flatnonzero(row_owners(part.group, table) == substation.id)):
        return Listing(table.name, columns, [], 0)
    has_problem, badness = np.zeros(len(own)), np.zeros(len(own))
    for problem in wording.own.problems:
        if problem.dimension == table.dimension and problem.flag:
            codes = problem.bad_codes(part.group.entries[problem.flag]["labels"])
            has_problem += np.isin(part[problem.flag][own], codes)
    if ranked := next((array for array in arrays if array.worst), None):
        # A blank may hide the worst of all.
        badness = np.nan_to_num(_badness(ranked, part[ranked.name][own]), nan=np.inf)
    rows = []
    for place in map(int, np.lexsort((-badness, -has_problem))[:MOST_ROWS]):
        cells = _cells(substation, arrays, own.item(place))
        rows.append(Row((-has_problem[place], -badness[place]), substation.id, place, cells))
    return Listing(table.name, columns, rows, len(own))


def _of_assets(substation: Substation, table: str, arrays: Sequence[Result]) -> Listings:
    """Rank by each column that has a worst, or else by the first number."""
    dimension, wording, listings = ASSET_TABLES[table], substation.wording, {}
    numbers = [array for array in arrays if array.kind in ("number", "count", "year")]
    for ranked in [array for array in arrays if array.worst] or numbers[:1]:
        badness, rows, names = _badness(ranked, substation[ranked.name]), [], []
        for place in map(int, worst_first(badness, MOST_ROWS)):
            row = substation.rows(dimension).item(place)
            names = substation.grid.labels(dimension, row)
            cells = [Cell(name or BLANK) for name in names.values()]
            cells += _cells(substation, arrays, row)
            rows.append(
                Row((-badness[place],), substation.id, place, cells, names.get("Kind", dimension))
            )
        if rows:
            end = "lowest" if ranked.over_scenarios == "min" else "highest"
            title = f"{wording.label(ranked)}: the {table} where it is {end}"
            columns = [*names, *map(wording.label, arrays)]
            listings[title] = Listing(table, columns, rows, int(np.sum(~np.isnan(badness))))
    return listings


def _badness(declared: Result, values: np.ndarray) -> np.ndarray:
    return values * (-1.0 if declared.over_scenarios == "min" else 1.0)


def _cells(substation: Substation, arrays: Sequence[Result], row: int) -> list[Cell]:
    part = substation.part
    cells = (
        substation.wording.cell(a, part[a.name].item(row), part.group.entries[a.name])
        for a in arrays
    )
    return [
        cell._replace(text=cell.text[:LONGEST_TEXT] + "…" * (len(cell.text) > LONGEST_TEXT))
        for cell in cells
    ]


def _blocks(of: Overview | Substation, listings: Listings, most: int) -> Iterator[Block]:
    figures, wording = of.figures, of.wording
    blocks: list[Block] = []
    if shown := [f for f in wording.own.figures if f.in_summary and f.name in figures]:
        blocks.append(Tiles([wording.tile(figure, figures[figure.name]) for figure in shown]))
    for title, listing in sorted(listings.items()):
        if listing.rows:
            blocks.append(listing.table(title, most, of.links, isinstance(of, Overview)))
    if blocks:
        yield Heading(wording.own.title or "Further results")
        yield from blocks


section = OwnResults()
