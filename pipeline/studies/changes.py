"""Changes to assets: new values for some cells of the grid's tables."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...data_schemas.catalogue import TYPE_KINDS
from ...data_schemas.grid import Grid, default_value
from ...data_schemas.stores.grid_store import PartInfo
from ...data_schemas.tables import TABLES, Column
from .sections import Section

# The key that names an asset in a change, and its table.
ASSETS = {
    "line": "lines",
    "switch": "switches",
    "transformer": "transformers",
    "three_winding_transformer": "three_winding_transformers",
    "branch": "branches",
    "source": "sources",
    "load": "loads",
    "generator": "generators",
    "shunt": "shunts",
    "tap_regulator": "tap_regulators",
    "capacitor_control": "capacitor_controls",
}
# These say what an asset's other values mean, so a new type leaves them or carries them along.
_FIXED = ("tap_neutral", "frequency_hz")


@dataclass(frozen=True)
class Change:
    """New values, as the user wrote them, for the assets with these ids."""

    asset: str
    ids: tuple[str, ...]
    values: Mapping[str, Any]
    place: str = field(default="", compare=False)

    @property
    def table(self) -> str:
        return ASSETS[self.asset]

    def settings(self) -> dict[str, Any]:
        return {self.asset: list(self.ids), **self.values}


@dataclass(frozen=True)
class Edit:
    """A change as it falls in one part: by row, and with a type's values. None is a blank.

    `keys` are those that the user wrote.
    """

    table: str
    rows: tuple[int, ...]
    values: Mapping[str, Any]
    place: str = field(default="", compare=False)
    keys: tuple[str, ...] = field(default=(), compare=False)


@dataclass(frozen=True)
class EditedPart:
    """A part with a scenario's edits to it. One that is only tied to an edited part has none."""

    info: PartInfo
    edits: tuple[Edit, ...] = ()

    def unchanged(self) -> "EditedPart":
        """Return it with the same rows, and the values that the grid has stored."""
        return EditedPart(self.info)


#: For each part that a scenario's changes touch, all the parts that must be solved with it.
EditedParts = dict[str, tuple[EditedPart, ...]]


def read_change(section: Section) -> Change | None:
    ids = {asset: section.texts(asset) for asset in ASSETS}
    named = [asset for asset in ASSETS if asset in section]
    if len(named) != 1:
        problem = f"names {' and '.join(named)}" if named else "names no asset"
        section.error("", problem, f"Give one of the keys {', '.join(ASSETS)}, with an id")
        for asset in named or ASSETS:
            for column in changeable(ASSETS[asset]):
                section.raw(column.name)
        return None
    section.forget(asset for asset in ASSETS if asset not in named)
    columns = changeable(ASSETS[named[0]])
    values = {c.name: v for c in columns if (v := _read_value(section, c)) is not None}
    if section.names() == named:
        example = "closed = false" if named == ["switch"] else "in_service = false"
        section.error("", "changes nothing", f"Add a new value, such as {example}")
    return Change(named[0], ids[named[0]], values, section.place())


def changeable(table: str) -> list[Column]:
    """Return the columns that a scenario can set: all but ids, references and labels."""
    type_column = TYPE_KINDS[table].column if table in TYPE_KINDS else None
    return [
        column
        for column in TABLES[table].columns
        if column.name in (type_column, "vector_group")
        or not (column.is_text or column.references or column.name in _FIXED)
    ]


def _read_value(section: Section, column: Column) -> Any:
    name = column.name
    if column.kind is bool:
        return section.flag(name, None)
    if column.kind is str:
        if column.choices and name in section:
            return section.choice(name, column.choices)
        return section.text(name, None)
    least = next((x for x in (column.above, column.at_least) if x is not None), -math.inf)
    most = math.inf if column.at_most is None else column.at_most
    value = (section.whole if column.whole else section.number)(name, None, least, most)
    if value is not None and value == column.above:
        section.refuse(name, "cannot be used", f"Give a number above {column.above:g}")
    return value


def values_of_type(table: str, of_type: Mapping[str, Any]) -> dict[str, Any]:
    """Return every value that a new type sets. Nothing of the old asset's nameplate is left."""
    return {
        column.name: of_type.get(column.name)
        for column in TYPE_KINDS[table].schema.columns
        if column.name in TABLES[table].by_name
        and column.name != TYPE_KINDS[table].column
        and (column.name in of_type or not _is_of_the_site(column.name))
    }


def _is_of_the_site(column: str) -> bool:
    """How an asset is wired and earthed stays, unless its new type says otherwise."""
    return column == "frequency_hz" or column.endswith("_phases") or "_earthing_" in column


def edited(grid: Grid, edits: Sequence[Edit]) -> Grid:
    changed: dict[str, dict[str, np.ndarray]] = {}

    def cells(table: str, name: str) -> np.ndarray:
        columns = changed.setdefault(table, {})
        if name not in columns:
            is_text = TABLES[table].by_name[name].is_text
            columns[name] = (grid[table].strings(name) if is_text else grid[table][name]).copy()
        return columns[name]

    for edit in edits:
        table, rows = edit.table, list(edit.rows)
        if "tap_neutral" in edit.values:
            # A new transformer stands as many steps from its neutral position as the old one did.
            shift = (edit.values["tap_neutral"] or 0) - cells(table, "tap_neutral")[rows]
            cells(table, "tap_position")[rows] += shift
        for name, value in edit.values.items():
            if value is not None or name in grid[table] or name in changed.get(table, ()):
                cells(table, name)[rows] = held_value(TABLES[table].by_name[name], value)
    for table, columns in changed.items():
        grid = grid.changed(table, **{name: _column(values) for name, values in columns.items()})
    return grid


def held_value(column: Column, value: Any) -> Any:
    """Return a value of a change as a grid table holds it."""
    if value is None:
        return "" if column.is_text else default_value(column)
    return column.choices.index(value) if column.choices else value


def _column(values: np.ndarray) -> Any:
    if values.dtype != object:
        return values
    import pyarrow as pa

    return pa.array(values, pa.string(), mask=values == "")
