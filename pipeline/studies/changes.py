"""Changes to a grid, as a study file gives them: new values for cells, and new assets."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ...data_schemas.catalogue import TYPE_KINDS
from ...data_schemas.stores.grid_store import PartInfo
from ...data_schemas.tables import TABLES, Column
from ...data_schemas.tables.own import heading_of, held_name, is_own
from .sections import Section, is_number
from .selection import read_where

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
    "bus": "buses",
}
ADDABLE = ("load", "generator", "line", "cable", "station", "transformer", "bus", "switch", "shunt")
USUAL_LV_KV = 0.4
# These say what an asset's other values mean, so a new type leaves them or carries them along.
_FIXED = ("tap_neutral", "frequency_hz")


@dataclass(frozen=True)
class Change:
    """New values, as the user wrote them, for the assets with these ids, or for one that it `adds`.

    An id may be a pattern, and `where` narrows the assets by any columns. A reference is an id, and
    an own column stands under its held name. In a study of years, it holds from `year` on. One that
    `may_miss` is fitted to some parts of a grid, and passes over the assets of the others.
    """

    asset: str
    ids: tuple[str, ...]
    values: Mapping[str, Any]
    place: str = field(default="", compare=False)
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    adds: bool = False
    year: int | None = None
    may_miss: bool = False

    @property
    def table(self) -> str:
        return ASSETS[self.asset]

    @property
    def references(self) -> list[Column]:
        """The columns that it sets to the id of another asset."""
        return [c for c in TABLES[self.table].columns if c.references and c.name in self.values]

    def settings(self) -> dict[str, Any]:
        """Return the keys that read as this change."""
        keys: dict[str, Any] = {self.asset: list(self.ids)}
        if self.adds:
            keys = {"add": self.asset, TABLES[self.table].key: self.ids[0]}
        own = {heading_of(name): value for name, value in self.values.items() if is_own(name)}
        more = {"own": own, "where": {k: list(v) for k, v in self.where.items()}, "year": self.year}
        keys |= {name: value for name, value in self.values.items() if not is_own(name)}
        return keys | {name: value for name, value in more.items() if value}


@dataclass(frozen=True)
class Edit:
    """A change as it falls in one part: by row, and with a type's values. None is a blank.

    `keys` are those that the user wrote. One that `adds` inserts its row, and one that adds without
    a row appends a ghost: the copy of another part's bus.
    """

    table: str
    rows: tuple[int, ...]
    values: Mapping[str, Any]
    place: str = field(default="", compare=False)
    keys: tuple[str, ...] = field(default=(), compare=False)
    adds: bool = False
    year: int | None = None
    #: The other parts in which the buses that it names lie.
    ties: tuple[str, ...] = field(default=(), compare=False)


@dataclass(frozen=True)
class EditedPart:
    """A part with a scenario's edits to it. One that is only tied to an edited part has none."""

    info: PartInfo
    edits: tuple[Edit, ...] = ()

    def unchanged(self) -> "EditedPart":
        """Return it with the same rows, and the values that the grid has stored."""
        return replace(self, edits=tuple(edit for edit in self.edits if edit.adds))

    def in_year(self, year: int) -> "EditedPart":
        """Return it with the edits made by a year. What is added later is there, but left out."""
        edits = []
        for edit in self.edits:
            if (edit.year or 0) <= year:
                edits.append(edit)
            elif edit.adds:
                off = {
                    k: False for k in ("in_service", "closed") if k in TABLES[edit.table].by_name
                }
                edits.append(replace(edit, values={**edit.values, **off}))
        return replace(self, edits=tuple(edits))


#: For each part that a scenario's changes touch, all the parts that must be solved with it.
EditedParts = dict[str, tuple[EditedPart, ...]]
#: The key of a result's details under which an analysis records edits that it has made itself.
FURTHER_EDITS = "further_edits"


def recorded_edits(edits: Mapping[str, Sequence[Edit]]) -> list[Any]:
    """Return as JSON values the further edits of each part that was solved, in their order."""
    return [[name, [[e.table, e.rows, dict(e.values)] for e in own]] for name, own in edits.items()]


def read_edits(recorded: Sequence[Any]) -> dict[str, tuple[Edit, ...]]:
    return {name: tuple(Edit(t, tuple(rows), v) for t, rows, v in own) for name, own in recorded}


def read_changes(parent: Section) -> tuple[Change, ...]:
    """Return the changes of the tables `change`. A new station is a bus and a transformer."""
    changes: list[Change] = []
    for section in parent.tables("change"):
        year = section.whole("year", None, 1900, 2300)
        found = _read_addition(section) if "add" in section else _read_new_values(section)
        changes += [replace(change, year=year) for change in found]
    return tuple(changes)


def _read_new_values(section: Section) -> list[Change]:
    ids = {asset: section.texts(asset) for asset in ASSETS}
    named = [asset for asset in ASSETS if asset in section]
    if len(named) != 1:
        problem = f"names {' and '.join(named)}" if named else "names no asset"
        section.error("", problem, f"Give one of the keys {', '.join(ASSETS)}, with an id, or add")
        for asset in named or ASSETS:
            for name in ("where", "own", *(column.name for column in changeable(ASSETS[asset]))):
                section.raw(name)
        return []
    section.forget(asset for asset in ASSETS if asset not in named)
    values, where = _read_values(section, changeable(ASSETS[named[0]])), read_where(section)
    if set(section.names()) <= {*named, "where", "year"}:
        example = "closed = false" if named == ["switch"] else "in_service = false"
        section.error("", "changes nothing", f"Add a new value, such as {example}")
    return [Change(named[0], ids[named[0]], values, section.place(), where)]


def _read_addition(section: Section) -> list[Change]:
    if (what := section.choice("add", ADDABLE)) != section.raw("add"):
        for name in section.names():
            section.raw(name)
        return []
    asset = {"cable": "line", "station": "transformer"}.get(what, what)
    schema = TABLES[ASSETS[asset]]
    name = section.text(schema.key, "", required=True)
    values = _read_values(section, [c for c in schema.columns if c.name != schema.key])
    kind = TYPE_KINDS.get(schema.name)
    from_type = kind.schema.by_name if kind and kind.column in section else {}
    for column in (c for c in schema.columns if c.required and c.name not in from_type):
        section.raw(column.name, required=True)
    changes = [Change(asset, (name,), values, section.place(), adds=True)]
    if what == "station":
        kv = _read_value(section, TABLES["buses"].by_name["nominal_kv"]) or USUAL_LV_KV
        lv_bus = (values.get("lv_bus", ""),)
        changes.insert(0, Change("bus", lv_bus, {"nominal_kv": kv}, section.place(), adds=True))
    return changes


def _read_values(section: Section, columns: Sequence[Column]) -> dict[str, Any]:
    values = {c.name: v for c in columns if (v := _read_value(section, c)) is not None}
    own = section.table("own")
    for name in own.names():
        value = own.number(name, None) if is_number(own.raw(name)) else own.text(name, None)
        values |= {} if value is None else {held_name(name): value}
    return values


def changeable(table: str) -> list[Column]:
    """Return the columns that a scenario can set."""
    return [c for c in TABLES[table].columns if c.name not in (TABLES[table].key, *_FIXED)]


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
