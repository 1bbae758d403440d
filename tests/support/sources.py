"""Ways to look at what the readers and the validation make of a user's files."""

import shutil
from pathlib import Path

import numpy as np
from feederflow.data_schemas.formats import read_source
from feederflow.data_schemas.source import Source, SourceTable
from feederflow.data_schemas.validation import validate

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
VILLAGE = EXAMPLES / "village"


def village_with(folder, **files):
    """Return a copy of the example grid, with these CSV files (text or bytes) replaced."""
    copy = shutil.copytree(VILLAGE, folder / "grid", dirs_exist_ok=True)
    for name, content in files.items():
        data = content if isinstance(content, bytes) else content.encode()
        (copy / f"{name}.csv").write_bytes(data)
    return copy


def source_of(tables):
    """Return the Source of {table: [row, ...]}."""
    read = {}
    for name, rows in tables.items():
        columns = {column: [row.get(column) for row in rows] for row in rows for column in row}
        read[name] = SourceTable(f"{name}.csv", len(rows), columns)
    return Source("grid", read)


def validated(source, mapping=None):
    return validate(source_of(source) if isinstance(source, dict) else read_source(source, mapping))


def places(findings):
    return [(finding.code, finding.table, finding.row, finding.column) for finding in findings]


def contents(grid):
    """Return {table: {id: {column: value}}} with every declared column, and references as ids."""
    tables = {}
    for name, table in grid.tables.items():
        columns = {}
        for column in table.schema.columns:
            if column.is_text:
                columns[column.name] = table.text(column.name).to_pylist()
            elif column.references:
                ids = [*grid[column.references].ids.to_pylist(), None]
                columns[column.name] = [ids[row] for row in table[column.name]]
            else:
                columns[column.name] = [
                    None if np.isnan(x) else x for x in table[column.name].tolist()
                ]
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        tables[name] = {row[table.schema.key]: row for row in rows}
    return tables
