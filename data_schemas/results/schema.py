"""A set of declared results: it makes the arrays to store, and is itself stored with them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import MISSING, dataclass, fields, is_dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..variable import Variable
from .declaration import SUBSTATION_ID, YES_NO, Problem, Result, ResultTable, combine, time_unit

Named = TypeVar("Named", Result, ResultTable, Problem)


class SchemaError(TypeError):
    """An analysis declares or writes its results wrongly. This is no fault of the user's input."""


@dataclass(frozen=True)
class Schema:
    """What some results consist of. `a | b` has both, and `b`'s where a name is in both.

    `arrays` lie on the grid's buses, branches or customers, or on any other dimensions. `figures`
    have a number for each substation, and make up the summary. `title` heads the report's section
    on all that is not built in.
    """

    title: str = ""
    arrays: tuple[Result, ...] = ()
    figures: tuple[Result, ...] = ()
    tables: tuple[ResultTable, ...] = ()
    problems: tuple[Problem, ...] = ()

    def __post_init__(self) -> None:
        for group in (self.arrays, self.figures, self.tables, self.problems):
            if len(set(names := [item.name for item in group])) < len(names):
                raise SchemaError(f"{max(names, key=names.count)!r} is declared twice.")
        for array in self.arrays:
            if not array.dimensions:
                raise SchemaError(f"The array {array.name!r} needs a dimension: use `on`.")
        for figure in self.figures:
            if not figure.over_zones:
                raise SchemaError(f"The figure {figure.name!r} needs `over_zones`.")
        for table in self.tables:
            names = [column.name for column in table.columns]
            if absent := [name for name in (SUBSTATION_ID.name, *table.key) if name not in names]:
                raise SchemaError(f"The table {table.name!r} needs a column {absent[0]!r}.")
        keyless = {table.dimension: table.name for table in self.tables if not table.key}
        for problem in self.problems:
            if not (problem.flag or problem.values):
                raise SchemaError(f"The problem {problem.name!r} needs a flag or values.")
            if name := keyless.get(problem.dimension):
                raise SchemaError(f"The table {name!r} needs a key, since its rows have problems.")

    def __or__(self, other: "Schema") -> "Schema":
        return Schema(
            other.title or self.title,
            _merged(self.arrays, other.arrays),
            _merged(self.figures, other.figures),
            _merged(self.tables, other.tables),
            _merged(self.problems, other.problems),
        )

    def __sub__(self, other: "Schema") -> "Schema":
        return Schema(
            self.title,
            _without(self.arrays, other.arrays),
            _without(self.figures, other.figures),
            _without(self.tables, other.tables),
            _without(self.problems, other.problems),
        )

    @cached_property
    def array_by_name(self) -> dict[str, Result]:
        """Every array, those of the tables' columns too."""
        of_tables = (array for table in self.tables for array in table.arrays)
        return {array.name: array for array in (*self.arrays, *of_tables)}

    @cached_property
    def figure_by_name(self) -> dict[str, Result]:
        return {figure.name: figure for figure in self.figures}

    @cached_property
    def table_by_name(self) -> dict[str, ResultTable]:
        return {table.name: table for table in self.tables}

    def array(self, name: str) -> Result:
        if found := self.array_by_name.get(name):
            return found
        for array in self.arrays:
            if "*" in array.name and fnmatchcase(name, array.name):
                return array
        raise SchemaError(f"The array {name!r} is not declared. Add it to the analysis's schema.")

    def figure(self, name: str) -> Result:
        if found := self.figure_by_name.get(name):
            return found
        raise SchemaError(f"The figure {name!r} is not declared. Add it to the analysis's schema.")

    def added_up(self, columns: Mapping[str, Sequence[Any]]) -> dict[str, Any]:
        """Return the totals of figures that have a value for each zone.

        A mean is one over supplied customers, so each zone counts by how many it has.
        """
        totals = {name: combine(self.figure(name).over_zones, columns[name]) for name in columns}
        for name in (name for name in columns if self.figure(name).over_zones == "mean"):
            rows = zip(
                columns[name], columns["customers"], columns["deenergised_customers"], strict=True
            )
            known = [(v, (every or 0) - (dead or 0)) for v, every, dead in rows if v is not None]
            customers = sum(weight for _, weight in known)
            totals[name] = sum(v * weight for v, weight in known) / customers if customers else None
        return totals

    def known_figures(self, figures: Mapping[str, Any]) -> dict[str, Any]:
        """Blank the counts of problems that nothing was checked for: 0 would pass for good health.

        These are one substation's figures as they are stored.
        """
        unchecked = {"overloaded_branches"} if figures.get("max_loading_percent") is None else set()
        lost = (figures.get("failed_customers") or 0) + (figures.get("deenergised_customers") or 0)
        if figures.get("min_voltage_pu", 1) is None or 0 < lost == figures.get("customers"):
            unchecked |= self._verdict_counts
        return {k: None if k in unchecked and not v else v for k, v in figures.items()}

    @cached_property
    def _verdict_counts(self) -> set[str]:
        """The figures that count customers, or rows of any kind, by a flag."""
        flags = {array.name for array in self.arrays if array.kind == "flag"}
        return {f.name for f in self.figures if f.share_of or flags.intersection(f.totals)}

    def variable(
        self, name: str, values: Any, *, labels: Iterable[str] = (), is_absolute: bool = False
    ) -> Variable:
        """Return an array as it is stored. A flag may be a mask, and a code may be its words.

        `labels` are those of a code that declares none. `is_absolute` says that times are in UTC.
        """
        declared = self.array(name)
        labels, unit, dimensions = declared.labels or tuple(labels), declared.unit, ()
        if declared.kind == "text":
            values = ["" if word is None else str(word) for word in values]
        elif labels:
            values = _codes(name, np.asarray(values), labels)
        elif (values := np.asarray(values)).dtype == object:
            values = values.astype(float)  # Which makes NaN of None.
        if declared.kind == "time":
            unit = time_unit(is_absolute)
        if declared.by_phase and np.ndim(values) > len(declared.dimensions):
            dimensions = ("phase",)
        return Variable(declared.dimensions + dimensions, values, unit, labels, declared.packed)

    def variables(
        self, arrays: Mapping[str, Any], *, is_absolute: bool = False
    ) -> dict[str, Variable]:
        return {n: self.variable(n, v, is_absolute=is_absolute) for n, v in arrays.items()}

    def rows(self, table: str, columns: Mapping[str, Any]) -> dict[str, Variable]:
        """Return the arrays that hold a part's rows of a table, given all its columns."""
        if (declared := self.table_by_name.get(table)) is None:
            raise SchemaError(f"The table {table!r} is not declared.")
        if absent := [column.name for column in declared.columns if column.name not in columns]:
            raise SchemaError(f"The rows of {table!r} lack the column {absent[0]!r}.")
        if len({len(values) for values in columns.values()}) > 1:
            raise SchemaError(f"The columns of {table!r} differ in length.")
        return self.variables({f"{declared.dimension}_{n}": v for n, v in columns.items()})

    def check(self, name: str, dimensions: Iterable[str], unit: str) -> None:
        """Refuse to store an array other than as it is declared."""
        declared, dimensions = self.array(name), tuple(dimensions)
        with_phase = (*declared.dimensions, "phase") if declared.by_phase else None
        units = map(time_unit, (False, True)) if declared.kind == "time" else (declared.unit,)
        if dimensions not in (declared.dimensions, with_phase) or unit not in units:
            raise SchemaError(
                f"The array {name!r} is on {dimensions} in {unit!r}, but is declared on "
                f"{declared.dimensions} in {declared.unit!r}."
            )

    @cached_property
    def as_json(self) -> dict[str, Any]:
        return _to_json(self)

    @staticmethod
    def from_json(stored: Mapping[str, Any]) -> "Schema":
        return _from_json(Schema, stored)


def _merged(first: tuple[Named, ...], second: tuple[Named, ...]) -> tuple[Named, ...]:
    return tuple({item.name: item for item in (*first, *second)}.values())


def _without(items: tuple[Named, ...], others: tuple[Named, ...]) -> tuple[Named, ...]:
    names = {item.name for item in others}
    return tuple(item for item in items if item.name not in names)


def _codes(name: str, values: np.ndarray, labels: tuple[str, ...]) -> np.ndarray:
    if values.dtype.kind == "i":
        return values
    if values.dtype.kind in "bu" or not values.size:
        return values.astype(np.int8)
    codes: dict[Any, int] = {None: -1, "": -1} | {label: code for code, label in enumerate(labels)}
    codes |= {False: 0, True: 1} if labels == YES_NO else {}
    try:
        return np.array([codes[word] for word in values.tolist()], np.int8)
    except KeyError as error:
        raise SchemaError(f"{name!r} is {error}, which is none of {labels}.") from None


def _to_json(value: Any) -> Any:
    """Fields at their default are left out."""
    if is_dataclass(value):
        found = ((field, getattr(value, field.name)) for field in fields(value))
        return {f.name: _to_json(v) for f, v in found if f.default is MISSING or v != f.default}
    return [_to_json(item) for item in value] if isinstance(value, tuple) else value


_ITEMS = dict.fromkeys(("arrays", "figures", "columns"), Result)
_ITEMS |= {"tables": ResultTable, "problems": Problem}


def _from_json(kind: Any, stored: Mapping[str, Any]) -> Any:
    """Fields that a later release has added are passed over."""
    known = {}
    for name in stored.keys() & kind.__dataclass_fields__.keys():
        value = stored[name]
        if name in _ITEMS:
            value = [_from_json(_ITEMS[name], item) for item in value]
        known[name] = tuple(value) if isinstance(value, list) else value
    return kind(**known)
