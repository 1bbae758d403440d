"""Our own grid tables: a folder of CSV or Parquet files, or a workbook with a sheet for each."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ..catalogue import INPUT_TABLES
from ..errors import Finding, InputError
from ..source import Source, SourceTable
from ..spelling import nearest
from .header import squashed
from .table_set import TableSet

DESCRIPTION = "a folder of CSV or Parquet tables, or an Excel workbook of them"
# A table of this name marks the grid as made up, and says so to whoever opens the files.
SYNTHETIC = "synthetic"
OTHER_TABLES = ("profiles", "readme", SYNTHETIC)


def recognises(path: Path) -> bool:
    names = {squashed(name) for name in TableSet(path).names}
    # Other tools' workbooks have sheets named sources and lines too.
    return "buses" in names or (path.is_dir() and bool(names & INPUT_TABLES.keys()))


def read(path: Path) -> Source:
    from .sheet import Sheet

    tables = TableSet(path)
    source = Source(str(path), {}, synthetic=tables.find(SYNTHETIC) is not None)
    for name, schema in INPUT_TABLES.items():
        if (found := tables.find(name)) is None:
            continue
        try:
            table = tables.read(found, schema.by_name)
        except InputError as error:
            # The other tables can still be checked. One row of no columns keeps this one's place.
            source.findings += [replace(finding, table=name) for finding in error.findings]
            table = SourceTable(tables.describe(found), 1, {})
        if not table.length and name not in ("buses", "sources"):
            source.findings.append(Finding("has no rows", "", "warning", "no_rows", table.file))
        if isinstance(table, Sheet):
            table.settle_as(schema)
            source.findings += table.remarks
        source.tables[name] = table
    source.findings += _unused_tables(tables, source)
    return source


def _unused_tables(tables: TableSet, source: Source) -> Iterator[Finding]:
    known = {squashed(name) for name in (*INPUT_TABLES, *OTHER_TABLES)}
    absent = [name for name in INPUT_TABLES if name not in source.tables]
    for name in (name for name in tables.names if squashed(name) not in known):
        file = tables.describe(name)
        if meant := nearest(name, absent):
            remedy = f"Did you mean {meant}? Rename it, or move it away"
            yield Finding("is not a grid table", remedy, code="misspelt_table", file=file)
        else:
            yield Finding(
                "is not a grid table, and is not used", "", "warning", "unused_table", file
            )
