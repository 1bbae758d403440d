"""A growth study's problems by year."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ....data_schemas.results.growth import YEARLY
from ..blocks import Block, Cell, Figure, Heading, Table
from ..charts import BLUE, GREEN, INK, ORANGE, RED, axes
from ..section import Section
from ..views import Overview, Substation
from ..wording import Wording

_CUSTOMERS = {
    "customers_with_voltage_problem": RED,
    "customers_with_lv_voltage_problem": ORANGE,
    "customers_with_overvoltage": GREEN,
    "failed_customers": INK,
}
_NAMES = (*_CUSTOMERS, "overloaded_branches", "failed_subsystems")


class Years(Section):
    """Charts of the number of problems in each year."""

    order = 30

    def overview(self, view: Overview, gathered: Any) -> Iterator[Block]:
        if rows := view.figures.get("years"):
            years = [row["year"] for row in rows]
            counts = {name: [row.get(name) for row in rows] for name in _NAMES}
            yield Heading("Problems by year", f"All other figures are those of {years[-1]}.")
            yield from _figures(years, counts, view.wording)
            yield _table(years, counts, view.wording)

    def detail(self, substation: Substation) -> Iterator[Block]:
        if "year" in substation:
            counts = {name: substation[YEARLY + name].tolist() for name in _NAMES}
            years = substation.part["year"].tolist()
            yield from _figures(years, counts, substation.wording)
            yield _table(years, counts, substation.wording)


def _table(years: list[int], counts: Mapping[str, Sequence], wording: Wording) -> Table:
    names = [n for n in _NAMES[:-1] if n != "failed_customers" or any(counts[n])]
    rows = [
        [Cell(str(year)), *(wording.cell(name, counts[name][row]) for name in names)]
        for row, year in enumerate(years)
    ]
    return Table("Counts by year", ["Year", *map(wording.label, names)], rows)


def _figures(
    years: list[int], counts: Mapping[str, Sequence], wording: Wording
) -> Iterator[Figure]:
    lines = [
        {
            "type": "scatter",
            "mode": "lines" if len(years) > 1 else "markers",
            "name": wording.label(name),
            "x": years,
            "y": counts[name],
            "line": {"color": colour, "dash": "dot" if colour == INK else "solid"},
        }
        for name, colour in _CUSTOMERS.items()
        if name != "failed_customers" or any(counts[name])
    ]
    failed = [year for year, n in zip(years, counts["failed_subsystems"], strict=True) if n]
    remark = ""
    if failed:
        remark = f"From {failed[0]} some subsystems have no solution, and are no longer counted."

    def layout(title: str, highest: int) -> dict[str, Any]:
        whole = {"dtick": 1, "range": [-0.1, highest + 1]} if highest < 6 else {}
        both = axes("Year", title, rangemode="tozero", hoverformat=",d", **whole)
        both["xaxis"] |= {"dtick": 1} if len(years) < 8 else {}
        return both | {"hovermode": "x unified"}

    highest = max(count or 0 for name in _CUSTOMERS for count in counts[name])
    title = "Customers with a problem"
    yield Figure("years", title, lines, layout("Customers", highest), remark, wide=False)
    overloaded, title = counts["overloaded_branches"], "Overloaded branches"
    bars = [{"type": "bar", "name": title, "x": years, "y": overloaded, "marker": {"color": BLUE}}]
    highest = max(count or 0 for count in overloaded)
    yield Figure("overload-years", title, bars, layout("Branches", highest), remark, wide=False)


section = Years()
