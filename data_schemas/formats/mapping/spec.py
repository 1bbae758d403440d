"""A mapping file, checked before any data is read."""

import codecs
import tomllib
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ...catalogue import INPUT_TABLES
from ...cells import cell_text
from ...errors import Finding, InputError
from ...limits import MAX_MAPPING_BYTES
from ...spelling import nearest
from ...tables import Column, Table
from ...tables.own import can_be_held
from ..text import read_text
from . import units
from .formula import PLACEHOLDER, parse_formula

ROW_NUMBER = "#"
_CELL = (str, int, float, bool)
_ORIGINS = {"column": str, "value": _CELL, "text": str, "formula": str}
_RULE = {
    **_ORIGINS,
    **{"unit": str, "unit_column": str, "scale": (int, float)},
    **{"before": str, "values": dict, "otherwise": _CELL, "blank": _CELL},
}
_PART = {"sheet": str, "file": str, "where": dict, "skip": dict, "ignore": list, "own": dict}
_TOP = {"decimal": str, "encoding": str, "ignore": list, "notes": list, "infer_buses": dict}
_INFER = {"levels_kv": list, "otherwise_kv": (int, float)}


@dataclass(frozen=True)
class Rule:
    """How one of our columns is made: from one origin, then changed by the other fields."""

    column: str | None = None
    value: Any = None
    text: str | None = None
    formula: str | None = None
    before: str | None = None
    values: dict[str, Any] | None = None
    otherwise: Any = None
    blank: Any = None
    unit: str | None = None
    unit_column: str | None = None
    scale: float = 1

    @property
    def inputs(self) -> list[str]:
        """The user's columns that give the value."""
        named = PLACEHOLDER.findall(self.text or self.formula or "")
        return [self.column] if self.column is not None else named

    @property
    def calculates(self) -> bool:
        return self.formula is not None or self.scale != 1


@dataclass(frozen=True)
class Part:
    """The rows that one sheet adds to one of our tables. Without a sheet it is a single row."""

    schema: Table
    sheet: str | None
    rules: dict[str, Rule] = field(default_factory=dict)
    where: dict[str, list[str]] = field(default_factory=dict)
    skip: dict[str, list[str]] = field(default_factory=dict)
    ignore: list[str] = field(default_factory=list)
    #: The user's own columns, by the names that results give them.
    own: dict[str, str] = field(default_factory=dict)

    @property
    def inputs(self) -> list[str]:
        names = [name for rule in self.rules.values() for name in (*rule.inputs, rule.unit_column)]
        names += self.own.values()
        return [n for n in (*names, *self.where, *self.skip) if n is not None and n != ROW_NUMBER]


@dataclass(frozen=True)
class Spec:
    """What a mapping file says: how to read the files, and what makes each table."""

    file: str
    parts: list[Part]
    decimal: str | None = None
    encoding: str | None = None
    ignore: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    infer_buses: dict[str, Any] | None = None


class _MistakeError(Exception):
    """A mistake, which starts with its place in the mapping file."""


def read_spec(path: Path) -> Spec:
    try:
        return _spec(str(path), tomllib.loads(read_text(path, MAX_MAPPING_BYTES)))
    except InputError:
        raise
    except _MistakeError as error:
        problem = str(error)
    except RecursionError:
        problem = "is nested too deeply"
    except (ValueError, OverflowError) as error:
        problem = f"is not valid TOML: {str(error)[:200]}"
    raise InputError(Finding(problem, code="mapping", file=str(path)))


def _spec(file: str, document: dict[str, Any]) -> Spec:
    _check_keys("the top", document, _TOP | dict.fromkeys(INPUT_TABLES, (dict, list)))
    parts = [
        _part(schema, entry)
        for name, schema in INPUT_TABLES.items()
        for entry in _as_list(document.pop(name, []))
    ]
    if document.get("decimal", ".") not in (".", ","):
        raise _MistakeError('decimal must be "." or ","')
    try:
        b"a".decode(codecs.lookup(document.get("encoding", "utf-8")).name, "replace")
    except (LookupError, ValueError):
        raise _MistakeError(f"encoding {document['encoding']!r} is not known") from None
    for name in ("ignore", "notes"):
        document[name] = _texts(name, document.get(name, []))
    if (infer := document.get("infer_buses")) is not None:
        _check_keys("[infer_buses]", infer, _INFER)
        levels = [*infer.get("levels_kv", []), infer.get("otherwise_kv", 1)]
        if not all(isinstance(kv, int | float) and 0 < kv < 1e6 for kv in levels):
            raise _MistakeError("[infer_buses] takes voltages above 0")
        if any(part.schema.name == "buses" for part in parts):
            raise _MistakeError("give [buses] or [infer_buses], not both")
    return Spec(file, parts, **document)


def _part(schema: Table, entry: Any) -> Part:
    place = f"[{schema.name}]"
    if not isinstance(entry, dict):
        raise _MistakeError(f"{place} must be a table of settings")
    _check_keys(place, entry, dict.fromkeys(schema.by_name, (*_CELL, dict)) | _PART)
    rules = {
        name: _rule(f"{place} {name}", schema.by_name[name], setting)
        for name, setting in entry.items()
        if name not in _PART
    }
    where, skip = (
        {
            name: _texts(f"{place} {key}", _as_list(cells))
            for name, cells in entry.get(key, {}).items()
        }
        for key in ("where", "skip")
    )
    sheet = entry.get("sheet", entry.get("file"))
    own = entry.get("own", {})
    for name, column in own.items():
        if not isinstance(column, str) or name in schema.by_name or not can_be_held(name):
            raise _MistakeError(
                f"{place} own {name[:80]!r} needs a short name that is none of our columns, "
                'and one of your columns, as in municipality = "Gemeente"'
            )
    part = Part(schema, sheet, rules, where, skip, _texts(place, entry.get("ignore", [])), own)
    is_literal = schema.key in rules and not part.inputs
    return part if sheet is not None or is_literal else replace(part, sheet=schema.name)


def _rule(place: str, column: Column, setting: Any) -> Rule:
    if not isinstance(setting, dict):
        setting = {"column" if isinstance(setting, str) else "value": setting}
    _check_keys(place, setting, _RULE)
    if len(setting.keys() & _ORIGINS.keys()) != 1:
        raise _MistakeError(f"{place} needs exactly one of {', '.join(_ORIGINS)}")
    rule = Rule(**setting)
    if column.kind is not float and setting.keys() & {"formula", "unit", "unit_column", "scale"}:
        raise _MistakeError(f"{place} is no number, so it takes no formula, unit or scale")
    if not abs(rule.scale) < 1e100 or rule.before == "" or (rule.unit and rule.unit_column):
        raise _MistakeError(f"{place} needs a finite scale, a `before` with text, and one unit")
    if rule.unit is not None and units.factor(rule.unit, column.unit) is None:
        known = units.alternatives(column.unit)
        remedy = f"Use a scale, or a unit such as {known}" if known else "Use a scale"
        raise _MistakeError(f"{place} cannot be converted from {rule.unit!r}. {remedy}")
    _texts(f"{place} values", list((rule.values or {}).values()))
    meanings: dict[str, Any] = {}
    for code, meaning in (rule.values or {}).items():
        if meanings.setdefault(code.strip().lower(), meaning) != meaning:
            raise _MistakeError(f"{place} gives {code!r} two meanings, as letter case is ignored")
    if rule.otherwise is not None and rule.values is None:
        raise _MistakeError(f"{place} has `otherwise` without `values`")
    if rule.formula is not None:
        try:
            parse_formula(rule.formula)
        except ValueError as error:
            raise _MistakeError(f"{place}: {rule.formula[:80]!r} {error}") from None
    return rule


def _check_keys(place: str, settings: dict[str, Any], kinds: dict[str, Any]) -> None:
    for key, setting in settings.items():
        if key not in kinds:
            raise _MistakeError(f"{key[:80]!r} is not known at {place}. {suggestion(key, kinds)}")
        if not isinstance(setting, kinds[key]):
            raise _MistakeError(f"{key} at {place} cannot be a {type(setting).__name__}")


def suggestion(name: str, known: Collection[str]) -> str:
    meant = nearest(name, known, cutoff=0.7)
    return f"Did you mean {meant}? Correct it" if meant else f"There are: {', '.join(known)[:600]}"


def _as_list(setting: Any) -> list[Any]:
    return setting if isinstance(setting, list) else [setting]


def _texts(place: str, cells: list[Any]) -> list[str]:
    if not all(isinstance(cell, _CELL) for cell in cells):
        raise _MistakeError(f"{place} takes only text, numbers, true and false")
    return [cell_text(cell) or "" for cell in cells]
