"""The substations, the worst first."""

from collections.abc import Iterator, Mapping
from typing import Any

from ..blocks import Block, Cell, Heading, Table, Tone
from ..section import Section
from ..views import Overview
from ..wording import NO_SUBSTATION, PROBLEMS

_COLUMNS = (
    "customers",
    "failed_customers",
    "conditional_customers",
    "deenergised_customers",
    *PROBLEMS,
    "min_voltage_pu",
    "max_loading_percent",
    "first_voltage_problem_year",
    "first_overvoltage_year",
    "first_overload_year",
    "losses_kw",
)
_ONLY_IF_ANY = (
    "failed_customers",
    "conditional_customers",
    "deenergised_customers",
    "first_overvoltage_year",
)
_TONES: dict[str, Tone] = {"ok": "", "conditional": "warn"}


def ranking_table(view: Overview, most: int, searchable: bool) -> Table:
    rows, wording = view.ranking[:most], view.wording
    own = [figure.name for figure in wording.own.figures if figure.in_ranking]
    names = [
        name
        for name in (*_COLUMNS, *own)
        if name in view.figures and (name not in _ONLY_IF_ANY or view.figures[name])
    ]

    def cells(row: Mapping[str, Any]) -> list[Cell]:
        name, status = row["substation_id"], row["status"]
        return [
            Cell(name or NO_SUBSTATION, link=view.links.get(name)),
            Cell(status, tone=_TONES.get(status, "gap")),
            *(wording.cell(column, row.get(column)) for column in names),
        ]

    remark = ""
    if len(rows) < len(view.ranking):
        remark = f"The worst {len(rows):,} of {len(view.ranking):,} substations."
    columns = ["Substation", "Load flow", *map(wording.label, names)]
    return Table("", columns, [cells(row) for row in rows], remark, searchable)


class Ranking(Section):
    """A table of all substations, with links to their pages."""

    order = 60

    def overview(self, view: Overview, gathered: Any) -> Iterator[Block]:
        remark = (
            "Those with missing results come first, then those with the most customers over the "
            "MV/LV limit. Click a heading to sort, or a substation to see its worst assets."
        )
        solved = sum("buses" in row for row in view.ranking)
        if len(view.links) < solved:
            remark += (
                f" To keep this file small, only the worst {len(view.links):,} have a page; "
                "feederflow report --substation ID shows any other."
            )
        yield Heading("Substations", remark)
        yield ranking_table(view, view.allowance.substations, searchable=True)


section = Ranking()
