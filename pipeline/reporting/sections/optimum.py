"""An optimisation: its objective, its largest set points, and the limits that matter."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ....data_schemas.results import ResultTable
from ....data_schemas.results.optimal import OPTIMAL, SETPOINTS
from ..blocks import Block, Cell, Heading, Table, Tiles
from ..section import Section
from ..views import Overview, Substation
from ..wording import BLANK, Wording

Rows = dict[str, list[dict[str, Any]]]

MOST_ROWS = 15
_QUANTITIES = {
    "voltage_pu": ("voltage", "{:.4f} p.u."),
    "loading_percent": ("loading", "{:,.1f}%"),
    "angle_deg": ("angle difference", "{:.2f}°"),
    "p_kw": ("active power", "{:,.1f} kW"),
    "q_kvar": ("reactive power", "{:,.1f} kvar"),
}


class Optimum(Section):
    """Tiles of the objective, and tables of the set points and limits."""

    order = 15

    def gather(self, substation: Substation) -> Rows | None:
        if "setpoint_id" not in substation:
            return None
        return {table.name: _first_rows(substation, table) for table in OPTIMAL.tables}

    def combine(self, one: Rows, other: Rows) -> Rows:
        def place(row: dict[str, Any]) -> tuple:
            return -row["rank"], row["kind"], row["id"]

        return {table: sorted(one[table] + other[table], key=place)[:MOST_ROWS] for table in one}

    def overview(self, view: Overview, gathered: Rows | None) -> Iterator[Block]:
        if gathered:
            yield from _blocks(
                view.figures, view.settings["optimize"], view.wording, gathered, MOST_ROWS
            )

    def detail(self, substation: Substation) -> Iterator[Block]:
        if (rows := self.gather(substation)) and any(rows.values()):
            settings, most = substation.settings["optimize"], substation.allowance.assets
            yield from _blocks(substation.figures, settings, substation.wording, rows, most)


def _first_rows(substation: Substation, table: ResultTable) -> list[dict[str, Any]]:
    """Return the largest cuts or powers; or the limits furthest past, and then branches'."""
    columns = {array.column: substation.part[array.name] for array in table.arrays}
    if not len(own := np.flatnonzero(columns["substation_id"] == substation.id)):
        return []
    if table is SETPOINTS:
        cut_kw = columns["curtailed_kw"]
        columns["rank"] = np.where(np.isnan(cut_kw), np.abs(columns["p_kw"]), cut_kw)
    else:
        past = np.abs(columns["value"] - columns["limit"]) / np.maximum(np.abs(columns["limit"]), 1)
        # An unmet limit ranks above 0 and a binding one below, with loadings before the others.
        binding = (columns["quantity"] == "loading_percent") * 1.0 - past - 1
        columns["rank"] = np.where(columns["state"] == "unmet", past, binding)
    first = own[np.argsort(-columns["rank"][own], kind="stable")[:MOST_ROWS]]
    return [{name: values[row] for name, values in columns.items()} for row in first]


def _blocks(
    figures: Mapping[str, Any], settings: Mapping[str, Any], wording: Wording, rows: Rows, most: int
) -> Iterator[Block]:
    is_cost = settings["minimize"] == "cost"
    evenly = ", shared evenly behind each transformer" * settings["share_evenly"]
    remark = "All other figures are those of an ordinary load flow at these set points."
    yield Heading(
        f"Least {settings['minimize']}", f"Formulation {settings['formulation']}{evenly}. {remark}"
    )
    shown = (f for f in OPTIMAL.figures if f.in_summary and f.hidden_by not in figures)
    yield Tiles(
        [wording.tile(f, figures[f.name]) for f in shown if figures.get(f.name) is not None]
    )
    if rows["setpoints"]:
        names = ("p_kw", "q_kvar") if is_cost else ("p_kw", "q_kvar", "curtailed_kw")
        numbers = {c.name: f"{c.label}, {c.unit}" for c in SETPOINTS.columns if c.name in names}
        yield Table(
            "Largest set points" if is_cost else "Largest cuts",
            ["Substation", "Kind", "Id", "Bus", *numbers.values()],
            [
                [*_labels(row), Cell(row["bus_id"]), *(_number(row[n], "{:,.1f}") for n in numbers)]
                for row in rows["setpoints"][:most]
            ],
            "The export setpoints has them all.",
        )
    if rows["limits"]:
        yield Table(
            "Limits that bind or cannot be met",
            ["Substation", "Kind", "Id", "Limit on", "State", "Limit", "Value"],
            [_limit_cells(row) for row in rows["limits"][:most]],
            "The export limits has them all.",
        )


def _labels(row: dict[str, Any]) -> list[Cell]:
    return [Cell(row[name] or BLANK) for name in ("substation_id", "kind", "id")]


def _number(value: float, form: str) -> Cell:
    return Cell(form.format(value), float(value))


def _limit_cells(row: dict[str, Any]) -> list[Cell]:
    what, form = _QUANTITIES[row["quantity"]]
    return [
        *_labels(row),
        Cell(f"{'highest' if row['side'] == 'max' else 'lowest'} {what}"),
        Cell(row["state"], tone="bad" if row["state"] == "unmet" else ""),
        *(_number(row[name], form) for name in ("limit", "value")),
    ]


section = Optimum()
