"""Many small grids solved in one run, each beside the others, for differential tests."""

from feederflow.data_schemas.formats import read_source
from feederflow.data_schemas.source import Source, SourceTable
from feederflow.data_schemas.stacked import stack
from feederflow.data_schemas.tables import TABLES
from feederflow.data_schemas.validation import validate
from feederflow.pipeline import InputError, solve


def remarks(grid):
    """Return the source, or None if it is refused, and all that is said about it."""
    try:
        source = read_source(grid)
    except InputError as error:
        return None, {str(finding) for finding in error.findings} or {str(error)}
    validated = validate(source)
    return None if validated.errors else source, {str(finding) for finding in validated.findings}


def in_one_substation(source):
    """Put all sources under one substation, since each substation costs its own files."""
    table = source.tables["sources"]
    table.columns = {**table.columns, "substation_id": ["all"] * table.length}
    return source


def solve_all(sources, folder):
    """Return the buses and the branches of each source, by its name and under their own ids."""
    tables = {}
    for number, source in enumerate(sources.values()):
        for name, table in in_one_substation(source).tables.items():
            schema = TABLES[name]
            ids = {c.name for c in schema.columns if c.references} | {schema.key}
            columns = {
                column: [cell and f"{number}/{cell}" for cell in cells] if column in ids else cells
                for column, cells in table.columns.items()
            }
            tables.setdefault(name, []).append(SourceTable(table.file, table.length, columns))
    joined = Source("all", {name: stack(parts) for name, parts in tables.items()})
    results, names = solve(joined, folder, tolerance=1e-11), list(sources)
    found = {name: [] for name in names}
    for frame, key, index in (
        (results.buses(), "bus_id", "bus_id"),
        (results.branches(), "branch_id", ["kind", "branch_id"]),
    ):
        parts = frame[key].astype(str).str.split("/", n=1, expand=True)
        for number, rows in frame.assign(**{key: parts[1]}).groupby(parts[0]):
            found[names[int(number)]].append(rows.set_index(index))
    return found
