"""The settings and the table that both analyses have."""

from collections.abc import Mapping, Sequence
from typing import Any

from ....data_schemas.results import ResultTable
from ....data_schemas.results.declaration import SUBSTATION_ID, code, count, text

SWITCHABLE = ("stations", "declared", "all")
SWITCHING = ResultTable(
    "switching",
    "switching",
    "Each switching action",
    (
        SUBSTATION_ID,
        text("branch_id", "Outage", "The outage whose plan it belongs to, if any"),
        text("kind", "Kind of outage", "The kind of asset that has failed, if any"),
        count("step", "Step", "Its place in the plan, from 1"),
        code("action", "Action", "What is done", "open", "close"),
        text("asset_kind", "Kind", "The kind of asset, as a study's change names it"),
        text("asset_id", "Asset", "The asset's id in its own table"),
        text("side", "Side", "The ends that are switched, such as `from+to`; empty for the whole"),
        code("purpose", "Purpose", "What it is for", "isolate", "restore", "reconfigure"),
    ),
)


def columns_of(table: ResultTable, rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """Return rows as columns. What a row lacks is blank."""
    return {column.name: [row.get(column.name) for row in rows] for column in table.columns}
