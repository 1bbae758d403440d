"""An operator's own tables, translated into ours by a TOML file."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ...arrow import to_mask
from ...catalogue import INPUT_TABLES
from ...cells import as_arrow
from ...errors import Finding, InputError
from ...source import OnDemand, Source, SourceTable
from ...stacked import stack
from ...tables.own import can_be_held, held_name
from ..grid_tables import OTHER_TABLES, SYNTHETIC
from ..header import squashed
from ..sheet import Sheet
from ..table_set import TableSet
from .buses import infer_buses
from .percentages import percentage_findings
from .spec import ROW_NUMBER, Part, Rule, Spec, read_spec, suggestion
from .values import apply_rule, word_rows


def read_mapped(path: Path, mapping: Path) -> Source:
    """Read a workbook or a folder. Tables and columns that have our names need no mention."""
    spec, tables = read_spec(mapping), TableSet(path)
    if not tables.names:
        problem = "is not a workbook or a folder of tables, so no mapping applies to it"
        raise InputError(Finding(problem, code="format", file=str(path)))
    source = Source(str(path), {}, synthetic=tables.find(SYNTHETIC) is not None)
    source.findings += [
        Finding(n.rstrip("."), "", "warning", "note", spec.file) for n in spec.notes
    ]

    parts = _all_parts(spec, tables)
    made: dict[int, SourceTable] = {}
    for sheet in dict.fromkeys(part.sheet for part in parts):
        own = {place: part for place, part in enumerate(parts) if part.sheet == sheet}
        results = _read_sheet(sheet, list(own.values()), spec, tables, source.findings)
        made |= dict(zip(own, results, strict=True))
    for name in dict.fromkeys(part.schema.name for part in parts):
        source.tables[name] = stack([made[i] for i, p in enumerate(parts) if p.schema.name == name])
    if spec.infer_buses is not None:
        source.tables["buses"] = infer_buses(source.tables, spec.infer_buses, spec.file)

    accounted = {squashed(name) for name in (*spec.ignore, *OTHER_TABLES)}
    for name in tables.names:
        if squashed(name) not in accounted and all(part.sheet != name for part in parts):
            problem, remedy = "is not used", "Map it, or list it under ignore"
            file = tables.describe(name)
            source.findings.append(Finding(problem, remedy, "warning", "unused_table", file))
    return source


def _all_parts(spec: Spec, tables: TableSet) -> list[Part]:
    """Return the parts with their sheets as spelt in the data, and one for each table of ours."""
    parts = []
    for part in spec.parts:
        sheet = None
        if part.sheet is not None:
            sheet = tables.find(part.sheet) or tables.find(Path(part.sheet).stem)
            if sheet is None:
                problem = f"is not in {tables.path}"
                remedy = suggestion(part.sheet, tables.names)
                raise InputError(
                    Finding(problem, remedy, code="mapping", file=spec.file, value=part.sheet)
                )
        parts.append(replace(part, sheet=sheet))
    taken = {squashed(name) for name in (*spec.ignore, *(part.sheet or "" for part in parts))}
    taken |= {squashed(part.schema.name) for part in parts}
    taken |= {"buses"} if spec.infer_buses is not None else set()
    for name, schema in INPUT_TABLES.items():
        if squashed(name) not in taken and (sheet := tables.find(name)):
            parts.append(Part(schema, sheet))
    return parts


def _read_sheet(
    name: str | None, parts: list[Part], spec: Spec, tables: TableSet, findings: list[Finding]
) -> list[SourceTable]:
    if name is None:
        row = SourceTable(spec.file, 1, {}, np.zeros(1, np.int8))
        return [_mapped(part, row, {}, None) for part in parts]
    expected = [column for part in parts for column in (*part.schema.by_name, *part.inputs)]
    sheet = tables.read(name, expected, spec.encoding)
    spelling = {squashed(column): column for column in sheet.columns}
    own = {}
    for column in (column for part in parts for column in part.inputs):
        own[column] = column if column in sheet.columns else spelling.get(squashed(column), "")
        if not own[column]:
            problem = f"has no column {column!r}, which {Path(spec.file).name} names"
            remedy = suggestion(column, list(sheet.labels.values()))
            raise InputError(Finding(problem, remedy, code="mapping", file=sheet.file))
    parts = [_with_our_columns(part, spelling) for part in parts]
    own = {column: column for column in sheet.columns} | own
    unused = _unused_columns(parts, sheet, own)
    spare = {label: name for name, label in unused.items() if can_be_held(label)}
    parts = [replace(part, own=spare | part.own) for part in parts]
    if isinstance(sheet, Sheet):
        numbers = {own[column] for part in parts for column in _number_inputs(part)}
        sheet.settle(numbers, sheet.columns.keys() - numbers, spec.decimal)
        labels = {own[column] for part in parts for column in part.own.values()}
        inputs = {own.get(n) for part in parts for rule in part.rules.values() for n in rule.inputs}
        sheet.settle_own(labels - inputs, spec.decimal)
        findings += sheet.remarks
    kept = [_kept_rows(part, sheet, own) for part in parts]
    findings += [finding for part in parts for finding in percentage_findings(part, sheet, own)]
    findings += _leftovers(list(unused.values()), sheet, kept)
    return [_mapped(part, sheet, own, rows) for part, rows in zip(parts, kept, strict=True)]


def _with_our_columns(part: Part, spelling: dict[str, str]) -> Part:
    given = (column for rule in part.rules.values() for column in rule.inputs)
    taken = {squashed(name) for name in (*given, *part.ignore)}
    rules = {
        name: Rule(column=spelling[squashed(name)])
        for name in part.schema.by_name
        if squashed(name) in spelling.keys() - taken
    }
    return replace(part, rules=rules | part.rules)


def _number_inputs(part: Part) -> list[str]:
    return [
        column
        for name, rule in part.rules.items()
        if part.schema.by_name[name].kind is float and not (rule.values or rule.before or rule.text)
        for column in rule.inputs
        if column != ROW_NUMBER
    ]


def _kept_rows(part: Part, sheet: SourceTable, own: dict[str, str]) -> NDArray[np.bool_] | None:
    if not part.where and not part.skip:
        return None
    kept = np.ones(sheet.length, np.bool_)
    for tests, wanted in ((part.where, True), (part.skip, False)):
        for column, words in tests.items():
            kept &= to_mask(word_rows(sheet.columns[own[column]], words).is_valid()) == wanted
    return kept


def _unused_columns(parts: list[Part], sheet: SourceTable, own: dict[str, str]) -> dict[str, str]:
    """Return the labels of the columns that no part takes or ignores."""
    used = {squashed(own.get(n, n)) for part in parts for n in (*part.inputs, *part.ignore)}
    return {name: label for name, label in sheet.labels.items() if squashed(name) not in used}


def _leftovers(unused: list[str], sheet: SourceTable, kept: list[Any]) -> Iterator[Finding]:
    """Say which columns and rows no part takes."""
    if unused:
        problem = f"has columns that are not used: {', '.join(unused)[:500]}"
        remedy = "They only label the results. Map them, or list them under own or ignore"
        yield Finding(problem, remedy, "warning", "unused_column", sheet.file)
    if all(rows is not None for rows in kept):
        left = np.flatnonzero(~np.logical_or.reduce(kept))
        if len(left):
            problem = f"is left out by the mapping ({len(left):,} such rows)"
            yield Finding(problem, "", "warning", "unused_row", sheet.file, sheet.row(int(left[0])))


def _mapped(
    part: Part, sheet: SourceTable, own: dict[str, str], kept: NDArray[np.bool_] | None
) -> SourceTable:
    rows, length = sheet.rows, sheet.length
    if kept is not None:
        rows = np.flatnonzero(kept) + 2 if rows is None else rows[kept]
        length = len(rows)

    def cells(name: str) -> Any:
        values = as_arrow(
            np.arange(sheet.length) if name == ROW_NUMBER else sheet.columns[own[name]]
        )
        return values if kept is None else values.filter(pa.array(kept))

    loaders = {
        name: partial(apply_rule, rule, part.schema.by_name[name], cells, length)
        for name, rule in part.rules.items()
    }
    loaders |= {held_name(name): partial(cells, column) for name, column in part.own.items()}
    labels = {
        name: " and ".join(sheet.labels[own[c]] for c in dict.fromkeys(rule.inputs) if c in own)
        or name
        for name, rule in part.rules.items()
    }
    return SourceTable(sheet.file, length, OnDemand(loaders), rows, labels)
