"""Write the pages of docs/ that follow from the declarations. Run it after changing those."""

# Pyright cannot follow the editable install from the name feederflow to its folders.
# pyright: reportMissingImports=false
from collections.abc import Iterable, Sequence
from pathlib import Path

from feederflow.data_schemas.catalogue import SOURCES, TYPE_KINDS, built_in
from feederflow.data_schemas.results import BUILT_IN, FAMILIES, Result, Schema
from feederflow.data_schemas.results.declaration import ASSET_TABLES
from feederflow.data_schemas.results.growth import BY_YEAR, YEARLY
from feederflow.data_schemas.tables import TABLES, Column
from feederflow.data_schemas.validation.columns import allowed_range
from feederflow.pipeline.analyses.discovery import find_analyses

DOCS = Path(__file__).resolve().parents[1] / "docs"
MARK = "<!-- Written by scripts/write_reference.py. Change that or the declarations. -->"

TABLES_INTRO = """\
# Grid tables

A grid is a folder of CSV or Parquet files named after these tables, or a workbook with such
sheets. Only `buses` and `sources` must exist. [Your own files](own-files.md) tells how they are
read, and [the catalogue](catalogue.md) describes the tables `cable_types` and `transformer_types`.

Ids are text: `007` is not `7`. Powers are three-phase totals, and voltages are line-to-line.
Columns in **bold** are required. A blank cell or an absent column takes the default."""

CATALOGUE_INTRO = """\
# Cable and transformer types

A row of `lines` may name a `cable_type`, and a row of `transformers` a `transformer_type`. The type
fills the row's blank cells; a value in the row itself always wins. An unknown type is an error, or
a warning if the row has its own impedance or nameplate.

## Your own types

Add a table `cable_types` or `transformer_types` beside the others. It takes any column of `lines`
or `transformers` that does not belong to one installed asset, and a `source` for your own records.
A type with a name from the catalogue replaces that one whole.

```csv
cable_type,r_ohm_per_km,x_ohm_per_km,rating_a,source
Our 4x240 Al,0.125,0.08,360,data sheet
```"""

RESULTS_INTRO = """\
# Result columns

These are the computed columns of the [tables](results.md#tables), and the figures of the
[summary](results.md#summary), which are also the columns of the table `substations`. Results have
those of every load flow, and those of the analysis that made them. A time series has the extremes
of voltages and drops in place of the voltages and drops themselves.

The last columns say how a value adds up over the steps of a time series, over substations, and over
scenarios. "Any" counts an asset that has the problem at any step. An array that is in no table is
given with its dimensions; `Results.to_xarray` has those that are not on `subsystem`."""
_RULES = {"": "", "sum": "Sum", "min": "Lowest", "max": "Highest", "mean": "Mean", "any": "Any"}


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    cells = ([cell.replace("|", "\\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def spelt(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else value if isinstance(value, str) else f"{value:g}"


def values_of(column: Column) -> str:
    if column.references:
        return f"id in `{column.references}`"
    if column.choices:
        return ", ".join(f"`{word}`" for word in column.choices)
    if column.kind is float:
        return ", ".join(filter(None, (column.unit, allowed_range(column)))) or "number"
    return "true or false" if column.kind is bool else "text"


def tables_page() -> str:
    parts = [MARK, TABLES_INTRO, " · ".join(f"[{name}](#{name})" for name in TABLES)]
    for table in TABLES.values():
        rows = (
            (
                f"**`{c.name}`**" if c.required else f"`{c.name}`",
                values_of(c),
                spelt(c.default),
                c.description,
            )
            for c in table.columns
        )
        header = ("Column", "Values", "Default", "Meaning")
        parts += [f"## {table.name}", table.description, markdown_table(header, rows)]
    return "\n\n".join(parts) + "\n"


def catalogue_page() -> str:
    parts = [MARK, CATALOGUE_INTRO]
    for kind in TYPE_KINDS.values():
        types = built_in(kind.schema.name)
        names = [name for name in kind.schema.by_name if any(name in t for t in types.values())]
        rows = ([f"`{key}`", *(spelt(t.get(name)) for name in names)] for key, t in types.items())
        parts += [f"## Built-in {kind.schema.row}s", markdown_table([kind.column, *names], rows)]
    parts += ["## Sources", "\n".join(f"- **{name}**: {text}" for name, text in SOURCES.items())]
    parts.append(
        "No source gives a neutral. That of a four-core LV cable is taken to equal a phase."
    )
    return "\n\n".join(parts) + "\n"


def result_values(result: Result) -> str:
    if result.kind == "code":
        return ", ".join(f"`{word}`" for word in result.labels) or "text"
    kinds = {"flag": "true or false", "number": result.unit or "number"}
    return kinds.get(result.kind, result.kind)


def meaning(result: Result) -> str:
    """The description of a measured value goes on from its label."""
    if result.kind != "number" or result.description.startswith(result.label):
        return result.description
    return f"{result.label}. {result.description}"


def table_and_column(array: Result) -> tuple[str, str]:
    name = array.name.replace("*", "<name>")
    for table, dimension in ASSET_TABLES.items():
        if array.dimensions == (dimension,):
            return f"`{table}`", name.removeprefix(f"{dimension}_")
    if array.dimensions == ("bus", "phase"):
        return "`buses`, by conductor", name.removeprefix("conductor_")
    if array.dimensions == BY_YEAR:
        return "`years`", name.removeprefix(YEARLY)
    return f"None: {', '.join(array.dimensions)}", name


def result_sections(schema: Schema) -> Iterable[str]:
    yield f"## {schema.title}"
    if arrays := sorted(schema.arrays, key=lambda a: table_and_column(a)[0].startswith("None")):
        rows = (
            (table, f"`{column}`", result_values(a), meaning(a), _RULES[a.over_steps])
            for a, (table, column) in zip(arrays, map(table_and_column, arrays), strict=True)
        )
        yield markdown_table(("Table", "Column", "Values", "Meaning", "Steps"), rows)
    for table in schema.tables:
        yield f"The table `{table.name}`. {table.description}."
        rows = ((f"`{c.name}`", result_values(c), meaning(c)) for c in table.columns)
        yield markdown_table(("Column", "Values", "Meaning"), rows)
    if schema.figures:
        rows = (
            [f"`{f.name}`", result_values(f), meaning(f)]
            + [_RULES[rule] for rule in (f.over_steps, f.over_zones, f.over_scenarios)]
            for f in schema.figures
        )
        header = ("Figure", "Values", "Meaning", "Steps", "Substations", "Scenarios")
        yield markdown_table(header, rows)


def results_page() -> str:
    own = [analysis.schema - BUILT_IN for analysis in find_analyses()]
    schemas = dict.fromkeys(s for s in (*FAMILIES, *own) if s.arrays or s.figures or s.tables)
    parts = [MARK, RESULTS_INTRO, *(part for s in schemas for part in result_sections(s))]
    return "\n\n".join(parts) + "\n"


def pages() -> dict[Path, str]:
    return {
        DOCS / "grid-tables.md": tables_page(),
        DOCS / "catalogue.md": catalogue_page(),
        DOCS / "result-columns.md": results_page(),
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
