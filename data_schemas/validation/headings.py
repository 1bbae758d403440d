"""Tables and columns that are missing, misspelt or not ours."""

from collections.abc import Iterator

from ..catalogue import INPUT_TABLES, TYPE_KINDS
from ..errors import Finding
from ..formats.header import squashed
from ..limits import MAX_ROWS, check_limit
from ..source import Source, SourceTable
from ..spelling import in_other_unit, nearest
from ..tables import TABLES, Table, phases
from ..tables.own import is_own

_POWER_FACTORS = ("powerfactor", "pf", "cosphi")


def check_headings(source: Source) -> Iterator[Finding]:
    for name in ("buses", "sources"):
        if name not in source.tables or not source.tables[name].length:
            problem = f"has no {name}"
            remedy = f"A grid needs a table {name} with at least one row"
            yield Finding(problem, remedy, code="missing_table", file=source.name)
    refused = {finding.table for finding in source.findings if finding.severity == "error"}
    for name, table in source.tables.items():
        check_limit(table.file, table.length, MAX_ROWS, "rows")
        if name not in INPUT_TABLES:
            problem = f"holds {name}, which cannot be modelled"
            yield Finding(problem, "Take them out", code="unknown_table", file=table.file)
        elif table.length and (table.columns or name not in refused):
            yield from _check_columns(INPUT_TABLES[name], table)


def _is_own_column(schema: Table, name: str, meant: str, other_unit: bool) -> bool:
    """Few grids have data by phase, and many a connection_id, n_phases or rated_kw of their own."""
    rare = {"dc", *(column.name for column in phases.COLUMNS.get(schema.name, ()))}
    if meant not in rare or (other_unit and meant != "rated_kv"):
        return False
    return nearest(name, [meant], cutoff=0.9) is None


def _check_columns(schema: Table, table: SourceTable) -> Iterator[Finding]:
    absent = [name for name in schema.by_name if name not in table.columns]
    typed = schema.name in TYPE_KINDS and TYPE_KINDS[schema.name].column in table.columns
    from_type = TYPE_KINDS[schema.name].schema.by_name if typed else {}
    unused = []
    for name in (name for name in table.columns if name not in schema.by_name and not is_own(name)):
        label = table.labels.get(name, name)
        if squashed(name) in _POWER_FACTORS and "q_kvar" in absent:
            problem = "is not a column that is read, so the reactive power would be 0"
            remedy = "Add q_kvar, or compute it with a formula in a mapping file"
            place = "missing_column", table.file
            yield Finding(problem, remedy, "error", *place, value=label, table=schema.name)
            continue
        other_unit = in_other_unit(name, absent)
        meant = other_unit or nearest(name, absent)
        if meant is None:
            unused.append(label)
            continue
        absent.remove(meant)
        column = schema.by_name[meant]
        remedy = f"Did you mean {meant}? Rename it"
        if other_unit and column.unit:
            remedy += f" and give it in {column.unit}, or state its unit in a mapping file"
        if not column.required:
            remedy += ". If it is something else, give it a name that is less alike"
        # Passing over a misspelt q_kvar would give wrong numbers; a misspelt postcode would not.
        harmless = meant in ("postcode", "longitude", "latitude", "route_wkt", "area", "source")
        harmless |= _is_own_column(schema, name, meant, bool(other_unit))
        yield Finding(
            f"is not a column of {schema.name}",
            remedy,
            "warning" if harmless else "error",
            "misspelt_column",
            table.file,
            value=label,
            table=schema.name,
        )
    for name in absent:
        if schema.by_name[name].required and name not in from_type:
            problem = f"has no column {name}"
            remedy = "Add it, or name yours in a mapping file"
            if yours := nearest(name, unused, cutoff=0.6):
                remedy = f"Did you mean {name} by {yours!r}? Rename it, or use a mapping file"
            yield Finding(problem, remedy, "error", "missing_column", table.file, table=schema.name)
    if unused:
        problem = f"has columns that are not used: {', '.join(unused)[:500]}"
        remedy = "They only label the results" if schema.name in TABLES else ""
        yield Finding(problem, remedy, "warning", "unused_column", table.file, table=schema.name)
