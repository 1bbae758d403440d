"""The results that an analysis has declared itself, shown by those declarations alone."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ....data_schemas.results import Result, ResultTable
from ....data_schemas.results.declaration import ASSET_TABLES, SUBSTATION_ID
from ...results.row_tables import row_owners
from ..blocks import Block, Cell, Heading, Table, Tiles
from ..section import Section
from ..views import NO_SUBSTATION, Overview, Substation, worst_first
from ..wording import BLANK, Wording

MOST_ROWS = 15
LONGEST_TEXT = 200


class Row(NamedTuple):
    """One row to show. Rows sort by `rank`, and then stay in the order of the store."""

    rank: tuple[float, ...]
    substation: str
    place: int
    cells: list[Cell]


class Listing(NamedTuple):
    """The first rows of the export `table`, out of `total` that could be listed."""

    table: str
    columns: list[str]
    rows: list[Row]
    total: int


#: Listings by their titles
Listings = dict[str, Listing]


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
        both = one | other
        for title in one.keys() & other.keys():
            rows = sorted(one[title].rows + other[title].rows)[:MOST_ROWS]
            both[title] = one[title]._replace(
                rows=rows, total=one[title].total + other[title].total
            )
        return both

    def overview(self, view: Overview, gathered: Listings | None) -> Iterator[Block]:
        yield from _blocks(view.figures, gathered or {}, view.wording, MOST_ROWS, view.links)

    def detail(self, substation: Substation) -> Iterator[Block]:
        listings, most = self.gather(substation) or {}, substation.allowance.assets
        yield from _blocks(substation.figures, listings, substation.wording, most)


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
            rows.append(Row((-badness[place],), substation.id, place, cells))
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


def _blocks(
    figures: Mapping[str, Any],
    listings: Listings,
    wording: Wording,
    most: int,
    links: Mapping[str, int] | None = None,
) -> Iterator[Block]:
    """With `links` it is the overview, where each row names its substation."""
    blocks: list[Block] = []
    if shown := [f for f in wording.own.figures if f.in_summary and f.name in figures]:
        blocks.append(Tiles([wording.tile(figure, figures[figure.name]) for figure in shown]))
    for title, (table, columns, rows, total) in sorted(listings.items()):
        if not (rows := rows[:most]):
            continue
        cells = [row.cells for row in rows]
        if links is not None:
            columns = ["Substation", *columns]
            homes = (
                Cell(r.substation or NO_SUBSTATION, link=links.get(r.substation)) for r in rows
            )
            cells = [[home, *rest] for home, rest in zip(homes, cells, strict=True)]
        remark = f"The first {len(rows):,} of {total:,}. The export {table} has them all."
        blocks.append(Table(title, columns, cells, remark * (total > len(rows))))
    if blocks:
        yield Heading(wording.own.title or "Further results")
        yield from blocks


section = OwnResults()
