"""From what a reader returns to the grid model, with everything that is wrong with it."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..catalogue import INPUT_TABLES, TYPE_KINDS
from ..errors import SHOWN_FINDINGS, Finding, InputError
from ..formats import read_source
from ..grid import Grid, GridTable
from ..source import OnDemand, Source
from ..tables import TABLES
from .columns import TableColumns
from .headings import check_headings
from .ids import Hashing, IdIndex
from .own_columns import carried_columns
from .report import LISTED_OF_A_KIND, FindingKind, Report
from .rules import all_rules
from .types import look_up_types, own_types

__all__ = ["FindingKind", "Report", "Validated", "load_grid", "validate"]

# Each thread holds a column of the country, so more of them would cost more memory.
_THREADS = 2


@dataclass(frozen=True)
class Validated:
    """A grid and what was found in it.

    With errors the grid is fit for locating them only: a bad cell is blank there, and an unknown
    reference is -1. A table with a missing column is left out.
    """

    grid: Grid
    report: Report
    #: The user's own types by table and name, shaped as `catalogue.built_in` gives ours.
    types: dict[str, dict[str, dict[str, Any]]] = field(default_factory=dict)

    @property
    def kinds(self) -> list[FindingKind]:
        return self.report.sorted_kinds()

    @property
    def findings(self) -> list[Finding]:
        """The first findings of each kind, errors before warnings. `count` has the true number."""
        return [finding for kind in self.kinds for finding in kind.listed]

    @property
    def errors(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.severity == "error"]

    @property
    def warnings(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.severity == "warning"]

    def count(self, severity: str) -> int:
        return sum(kind.count for kind in self.report.kinds if kind.severity == severity)

    @property
    def errors_are_in_rows(self) -> bool:
        """Whether leaving out rows can rid the grid of its errors."""
        return all(f.table in INPUT_TABLES and f.index is not None for f in self.errors)

    @property
    def has_all_tables(self) -> bool:
        """Whether the grid has every table of the source, and none seems to be misnamed."""
        given = {name for name, table in self.report.source.tables.items() if table.length}
        misnamed = any(
            kind.code.endswith("_table") for kind in self.kinds if kind.severity == "error"
        )
        return not misnamed and given & TABLES.keys() <= self.grid.tables.keys()

    def bad_rows(self, table: str) -> NDArray[np.bool_]:
        """Return which rows of a table have an error, listed or not."""
        bad = np.zeros(len(self.grid[table]), np.bool_)
        for kind in self.report.kinds:
            if kind.severity == "error" and kind.table == table and len(bad):
                bad[kind.rows()] = True
        return bad

    def first_of_each_kind(self, severity: str) -> list[Finding]:
        """Return the listed findings, so that every kind is among the first of them."""
        kinds = [kind for kind in self.kinds if kind.severity == severity]
        ranked = [pair for kind in kinds for pair in enumerate(kind.listed)]
        ranked.sort(key=lambda pair: 0 if pair[1].index is None else pair[0] // 2)
        return [finding for _, finding in ranked]

    def raise_errors(self) -> None:
        if count := self.count("error"):
            raise _Errors(self.first_of_each_kind("error"), count)


class _Errors(InputError):
    """Errors of which only some are listed."""

    def __init__(self, findings: list[Finding], count: int = 0) -> None:
        super().__init__(findings)
        self.count = count

    def __str__(self) -> str:
        lines = [str(finding) for finding in self.findings[:SHOWN_FINDINGS]]
        if self.count > len(lines):
            lines.append(f"... and {self.count - len(lines):,} more. Run `feederflow check`.")
        return "\n".join(lines)


def load_grid(
    source: Any, mapping: str | os.PathLike[str] | None = None, hashing: Hashing | None = None
) -> Grid:
    """Read and validate a grid, and raise an InputError if it has errors."""
    validated = validate(read_source(source, mapping), hashing=hashing)
    validated.raise_errors()
    return validated.grid


def validate(
    source: Source, listed: int = LISTED_OF_A_KIND, hashing: Hashing | None = None
) -> Validated:
    """Check every declaration and rule, and spell out `listed` findings of each kind.

    Of the grid's columns only the references stay in memory. A large grid needs `hashing`.
    """
    report = Report(source, listed)
    report.add(source.findings)
    headings = list(check_headings(source))
    report.add(headings)
    tables = _usable_tables(source, headings)
    for name in tables.keys() - TABLES.keys():
        _run(_column_checks(tables[name], report))
        tables[name].check_key(report, keep_index=False)
    references = _resolve_ids(tables, report, hashing)
    _run(
        check for name in TABLES if name in tables for check in _column_checks(tables[name], report)
    )
    grid = Grid(
        {name: _grid_table(tables[name], references) for name in TABLES if name in tables},
        source.synthetic,
    )
    if "buses" in tables:
        _run(partial(_apply, rule, grid, report) for rule in all_rules())
    types = {name: own_types(tables[name]) for name in sorted(tables.keys() - TABLES.keys())}
    return Validated(grid, report, types)


def _usable_tables(source: Source, headings: list[Finding]) -> dict[str, TableColumns]:
    """Return the tables with rows and all required columns, whose references have a target."""
    tables: dict[str, TableColumns] = {}
    faulted = {
        finding.table for finding in (*source.findings, *headings) if finding.severity == "error"
    }
    broken: set[str] = set() if "buses" in source.tables else {"buses"}
    for name, schema in INPUT_TABLES.items():
        origin = source.tables.get(name)
        if origin is None or not origin.length:
            broken |= {name} & {"buses"}
            continue
        lacking = any(c.required and c.name not in origin.columns for c in schema.columns)
        targets = {c.references for c in schema.columns if c.name in origin.columns}
        if name in TYPE_KINDS and TYPE_KINDS[name].column in origin.columns:
            targets.add(TYPE_KINDS[name].schema.name)
        if (lacking and name in faulted) or targets & broken:
            broken.add(name)
        else:
            tables[name] = TableColumns(schema, origin)
    return tables


def _resolve_ids(
    tables: dict[str, TableColumns], report: Report, hashing: Hashing | None
) -> dict[tuple[str, str], NDArray[np.int32]]:
    """Check the keys, look up the types, and return each column of references as rows."""
    referring = [
        (table, column)
        for table in tables.values()
        for column in table.schema.columns
        if column.references and table.has(column.name)
    ]
    targets = {column.references for _, column in referring}
    names = [name for name in TABLES if name in tables]
    typed = [
        name
        for name, kind in TYPE_KINDS.items()
        if name in tables and tables[name].has(kind.column)
    ]
    checks = [partial(tables[name].check_key, report, name in targets, hashing) for name in names]
    keys = _run([*checks, *(partial(_look_up, name, tables, report, hashing) for name in typed)])
    indexes: dict[str | None, IdIndex | None] = dict(zip(names, keys, strict=False))
    rows = _run(
        partial(table.resolve, column, indexes.get(column.references) or IdIndex([]), report)
        for table, column in referring
    )
    del keys, indexes
    places = [(table.schema.name, column.name) for table, column in referring]
    return dict(zip(places, rows, strict=True))


def _look_up(
    name: str, tables: dict[str, TableColumns], report: Report, hashing: Hashing | None
) -> None:
    kind, table = TYPE_KINDS[name], tables[name]
    table.types = look_up_types(kind, table, tables.get(kind.schema.name), report, hashing)


def _column_checks(table: TableColumns, report: Report) -> list[Callable[[], None]]:
    return [
        partial(table.check, column, report)
        for column in table.schema.columns
        if table.has(column.name) and not column.references and column.name != table.schema.key
    ]


def _grid_table(table: TableColumns, references: dict[tuple[str, str], Any]) -> GridTable:
    loaders = {
        column.name: partial(references.__getitem__, (table.schema.name, column.name))
        if column.references
        else partial(table.load, column)
        for column in table.schema.columns
        if table.has(column.name)
    }
    own = carried_columns(table.schema, table.origin)
    loaders |= {column.name: load for column, load in own.items()}
    return GridTable(table.schema.extended(tuple(own)), table.origin.length, OnDemand(loaders))


def _apply(rule: Callable[[Grid, Report], None], grid: Grid, report: Report) -> None:
    with np.errstate(all="ignore"):
        rule(grid, report)


def _run(tasks: Iterable[Callable[[], Any]]) -> list[Any]:
    with ThreadPoolExecutor(_THREADS) as pool:
        results = list(pool.map(lambda task: task(), tasks))
    pa.default_memory_pool().release_unused()
    return results
