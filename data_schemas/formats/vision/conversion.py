"""From the sheets to power-grid-model's components, and from those to our tables."""

import io
import logging
import warnings
from contextlib import redirect_stdout
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...cells import cell_text
from ...errors import Finding, InputError
from ...source import Source
from ..power_grid_model import read_dataset
from ..power_grid_model.dataset import Dataset
from ..records import Records, SourceBuilder
from ..workbook import sheet_names
from .frames import frame
from .languages import Language, language_of
from .mapping import Mapping, load_mapping
from .sheets import Sheet, load_sheets
from .unmodelled import check_modelled


@dataclass(frozen=True)
class Origin:
    """Our id for a component, and the row of the export that it came from."""

    id: str
    records: Records
    index: int


def convert(path: Path) -> Source:
    language = language_of(sheet_names(path))
    if language is None:
        raise InputError(Finding("is no Vision export", "Export it again", file=str(path)))
    builder = SourceBuilder(str(path))
    remarks: list[Finding] = []
    mapping = load_mapping(path, language)
    sheets = load_sheets(path, language, mapping, remarks)
    if language.nodes not in sheets:
        raise InputError(Finding("has no nodes", "Export it again", file=str(path)))
    check_modelled(sheets, language)
    components, references, unknown = _components(path, sheets, mapping, language)
    origins = _origins(references, sheets, language)
    dataset = Dataset(builder, names=unknown | {n: origin.id for n, origin in origins.items()})
    for name, rows in components.items():
        columns = {attribute: rows[attribute] for attribute in rows.dtype.names}
        if name == "source":
            angles = sheets[language.sources].records.number(language.angle, 0)
            at = [origins[number].index for number in rows["id"].tolist()]
            columns["u_ref_angle"] = np.radians(angles[at])
        dataset.add(name, columns, len(rows))
    try:
        source = read_dataset(dataset)
    except InputError as error:
        raise InputError([_located(f, origins) for f in error.findings] or str(error)) from None
    source.findings = remarks + [_located(finding, origins) for finding in source.findings]
    for table in source.tables.values():
        found = [origins[table.row(index)] for index in range(table.length)]
        table.file = f"{path}, {' or '.join(dict.fromkeys(o.records.name for o in found))}"
        table.rows = np.array([origin.records.rows[origin.index] for origin in found])
    return source


def _components(
    path: Path, sheets: dict[str, Sheet], mapping: Mapping, language: Language
) -> tuple[dict[str, Any], dict[int, Any], dict[int, str]]:
    """Return the components, the origin of each, and the ids of nodes that are only referred to."""
    from power_grid_model_io.converters import VisionExcelConverter
    from power_grid_model_io.data_types import TabularData

    mapped = (name for name in mapping.sheets if name in sheets)
    frames = {name: frame(name, sheets[name], mapping, language) for name in mapped}
    try:
        # It logs to standard output, which is for results.
        with redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            converter = VisionExcelConverter(language=language.code, log_level=logging.CRITICAL)
            converter.set_mapping(mapping.document)
            components, extra = converter.load_input_data(TabularData(**frames))
    except Exception as error:
        problem = f"cannot be converted by power-grid-model-io: {str(error)[:300]}"
        raise InputError(Finding(problem, "Export it again from Vision", file=str(path))) from None
    references = {int(number): info["id_reference"] for number, info in extra.items()}
    named = {getattr(name, "value", name): rows for name, rows in components.items()}
    ends = (
        rows[end].tolist() for rows in named.values() for end in rows.dtype.names if "node" in end
    )
    missing = set().union(*ends) - references.keys()
    keys: dict[int, Any] = {number: converter.lookup_id(number)["key"] for number in missing}
    return named, references, {n: str(cell_text(key[language.number])) for n, key in keys.items()}


def _origins(
    references: dict[int, Any], sheets: dict[str, Sheet], language: Language
) -> dict[int, Origin]:
    """A node keeps its number as its id. The rest are named like `Cables 4` and `Loads 3.1`."""
    indexes: dict[tuple[str, ...], dict[tuple[Any, ...], int]] = {}
    origins = {}
    for number, reference in references.items():
        sheet, key = reference["table"], reference["key"]
        records = sheets[sheet].records
        if (sheet, *key) not in indexes:
            indexes[sheet, *key] = _index_by(records, list(key))
        index = indexes[sheet, *key][tuple(key.values())]
        cells = ["GUID"] if "GUID" in records else key
        label = ".".join(str(records.columns[column][index]) for column in cells)
        if sheet != language.nodes:
            label = f"{sheet} {label} {reference.get('name', '')}".strip()
        origins[number] = Origin(label, records, index)
    return origins


def _index_by(records: Records, columns: list[str]) -> dict[tuple[Any, ...], int]:
    keys = list(zip(*(records.columns[column] for column in columns), strict=True))
    records.refuse(np.array([None in key for key in keys]), "has no number", "Export it again")
    index = {key: at for at, key in enumerate(keys)}
    repeated = np.array([index[key] != at for at, key in enumerate(keys)])
    records.refuse(repeated, "is repeated in a later row", "Renumber one of them", columns[-1])
    return index


def _located(finding: Finding, origins: dict[int, Origin]) -> Finding:
    if finding.row not in origins:
        return finding
    origin = origins[finding.row]
    records = origin.records
    return replace(
        finding,
        file=f"{records.file}, {records.name}",
        row=int(records.rows[origin.index]),
    )
