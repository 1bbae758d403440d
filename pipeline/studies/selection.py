"""Choosing assets by substation, area, postcode, class or any other column."""

import hashlib
import operator
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from ...data_schemas.errors import Finding
from ...data_schemas.stores.grid_store import GridStore, StoredPart
from .sections import Section, suggest

LABELS = ("substation", "area", "postcode", "customer_class")
MOST_SUGGESTED_FROM = 2000
_BOUND = re.compile(r"([<>]=?)\s*(-?\d+(?:\.\d+)?)")
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Labels:
    """The columns of a part's tables as text, each read once."""

    def __init__(self, part: StoredPart) -> None:
        self.part = part
        self._read: dict[tuple[str, str], tuple[dict[str, int], np.ndarray]] = {}

    def of(self, table: str, label: str) -> tuple[dict[str, int], np.ndarray]:
        """Return the names that occur, and which of them each row has."""
        if (table, label) not in self._read:
            number: dict[str, int] = {}
            texts = self._texts(table, label).tolist()
            codes = np.array([number.setdefault(text, len(number)) for text in texts], np.int32)
            self._read[table, label] = number, codes
        return self._read[table, label]

    def _texts(self, table: str, label: str) -> np.ndarray:
        grid = self.part.grid
        rows, blank = grid[table], np.full(len(grid[table]), "", object)
        if (column := rows.schema.by_name.get(label)) and column.is_text:
            return rows.strings(label)
        bus_columns = rows.schema.bus_columns
        if not len(rows) or not (column or bus_columns or table == "buses"):
            return blank
        if label in ("substation", "substation_id"):
            of_bus = self.part.topology("substation")[: len(grid["buses"])]
            names = np.array(self.part.info.substations, object)
            return names[of_bus[rows[bus_columns[0]]] if bus_columns else of_bus]
        if label in LABELS[1:3] and bus_columns == ("bus_id",):
            return grid["buses"].strings(label)[rows["bus_id"]]
        # Late, since the usual labels need neither Arrow nor the model.
        from ..model.asset_columns import cells_or_bus, zone_cells

        is_zone = label in ("feeder_id", "transformer_id")
        values = (
            zone_cells(self.part, table, label) if is_zone else cells_or_bus(grid, table, label)
        )
        if values is None:
            return blank
        return values.cast("string").fill_null("").to_numpy(zero_copy_only=False)


@dataclass(frozen=True)
class Selection:
    """The assets that a table of the study file applies to.

    A row must match each label that is given, by one of its patterns. `*` is any text, and
    a pattern such as `<1970` takes the numbers on that side.
    """

    patterns: Mapping[str, tuple[str, ...]]
    place: str = field(default="", compare=False)

    def mask(self, labels: Labels, table: str) -> np.ndarray:
        chosen = np.ones(len(labels.part.grid[table]), np.bool_)
        for label, patterns in self.patterns.items():
            if not chosen.any():
                break
            names, codes = labels.of(table, label)
            matching = {name for pattern in patterns for name in _matches(pattern, names)}
            chosen &= np.array([name in matching for name in names])[codes]
        return chosen

    def settings(self) -> dict[str, Any]:
        given = {label: list(patterns) for label, patterns in self.patterns.items()}
        where = {label: given.pop(label) for label in list(given) if label not in LABELS}
        return given | ({"where": where} if where else {})


def first_selecting(selections: Sequence[Selection], labels: Labels) -> np.ndarray:
    """Return for each load the number of the first selection that has it, or -1."""
    number = np.full(len(labels.part.grid["loads"]), -1, np.int32)
    for index, selection in reversed(list(enumerate(selections))):
        number[selection.mask(labels, "loads")] = index
    return number


def read_selection(section: Section) -> Selection:
    given = {label: texts for label in LABELS if (texts := section.texts(label))}
    return Selection(given | read_where(section), section.place())


def read_where(section: Section) -> dict[str, tuple[str, ...]]:
    """Return the patterns of the table `where`, whose keys are any columns."""
    where = section.table("where")
    if "where" in section and not where.names():
        section.error("where", "names no column", 'Write it as where = { area = "north" }')
    for label in set(LABELS).intersection(section.names(), where.names()):
        where.error(label, "is given twice", "Keep one")
    return {label: texts for label in where.names() if (texts := where.texts(label))}


def fingerprint(values: float | np.ndarray) -> float | str:
    """Return a short stand-in for numbers, which is the same for one number as for its repeats."""
    values = np.atleast_1d(values)
    if values.size and (values == values.flat[0]).all():
        return float(values.flat[0])
    return hashlib.sha256(values.tobytes()).hexdigest()


def check_selections(
    grid: GridStore, selections: Iterable[tuple[Selection, tuple[str, ...]]]
) -> list[Finding]:
    """Name each pattern, and each whole selection, that matches no row of the tables given."""
    empty = [(selection, tables) for selection, tables in selections if selection.patterns]
    unmatched = [
        (selection.place, tables, label, pattern)
        for selection, tables in empty
        for label, patterns in selection.patterns.items()
        for pattern in patterns
    ]
    seen: dict[str, dict[str, None]] = {label: {} for _, _, label, _ in unmatched}
    for info in grid.parts:
        if not empty and not unmatched:
            break
        labels = Labels(grid.part(info))
        empty = [(s, ts) for s, ts in empty if not any(s.mask(labels, t).any() for t in ts)]
        unmatched = [
            (place, tables, label, pattern)
            for place, tables, label, pattern in unmatched
            if not any(_matches(pattern, labels.of(table, label)[0]) for table in tables)
        ]
        for table, label in {(t, label) for _, tables, label, _ in unmatched for t in tables}:
            if len(seen[label]) < MOST_SUGGESTED_FROM:
                seen[label] |= dict.fromkeys(filter(None, labels.of(table, label)[0]))
    findings = [
        Finding(
            f"matches no {' or '.join(tables)}",
            suggest(pattern, seen[label], _examples(label, list(seen[label]))),
            file=f"{place}.{label}" if label in LABELS else f"{place}.where.{label}",
            value=pattern,
        )
        for place, tables, label, pattern in unmatched
    ]
    named = {place for place, *_ in unmatched}
    return findings + [
        Finding(
            f"no {' or '.join(tables)} match all of {', '.join(selection.patterns)}",
            "Leave out one of these keys, or write a table for each",
            file=selection.place,
        )
        for selection, tables in empty
        if selection.place not in named
    ]


def _matches(pattern: str, names: Collection[str]) -> list[str]:
    if pattern in names:
        return [pattern] if "*" not in pattern else _like(pattern, names)
    if bound := _BOUND.fullmatch(pattern):
        found = []
        for name in names:
            with suppress(ValueError):
                found += [name] * _COMPARISONS[bound[1]](float(name), float(bound[2]))
        return found
    return _like(pattern, names) if "*" in pattern else []


def _like(pattern: str, names: Collection[str]) -> list[str]:
    # Only the star is special: labels may hold brackets and question marks.
    literal = pattern.replace("[", "[[]").replace("?", "[?]")
    return [name for name in names if name and fnmatchcase(name, literal)]


def _examples(label: str, names: list[str]) -> str:
    if not names:
        return f"None of them has any {label}: add that column to the grid"
    return f"The grid has {', '.join(map(repr, sorted(names)[:5]))}{', ...' * (len(names) > 5)}"
