"""A power-grid-model dataset: its components as records, from rows or the compact form."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from ...errors import Finding, InputError
from ...limits import MAX_TEXT_BYTES, check_limit
from ...source import OnDemand
from ..json_file import read_json
from ..records import Floats, Records, SourceBuilder, Texts, as_ids
from ..text import head_bytes

# power-grid-model's own stand-in for a blank integer of 8 bits.
BLANK_INT8 = -128


@dataclass
class Dataset:
    """Components by name. `names` gives the id to report for a number, where the two differ."""

    builder: SourceBuilder
    components: dict[str, Records] = field(default_factory=dict)
    names: Mapping[int, str] | None = None

    def add(self, component: str, columns: Mapping[str, Any], length: int) -> None:
        name, findings = self.builder.name, self.builder.findings
        numbers = Records(name, component, columns, np.arange(length) + 1, findings).whole("id")
        self.components[component] = Records(name, f"{component} by id", columns, numbers, findings)

    def __getitem__(self, component: str) -> Records:
        if component not in self.components:
            self.add(component, {}, 0)
        return self.components[component]

    def ids(self, records: Records) -> Texts:
        return self._named(records.rows)

    def bus(self, records: Records, column: str = "node") -> Texts:
        return self._named(records.whole(column))

    def volts(self, records: Records, column: str = "node") -> Floats:
        return records.related(column, self["node"].rows, self.rated_volts, 1.0)

    def _named(self, numbers: NDArray[np.int64]) -> Texts:
        if self.names is None:
            return as_ids(numbers)
        return np.array([self.names.get(n, "an unknown node") for n in numbers.tolist()], object)

    @cached_property
    def rated_volts(self) -> Floats:
        return self["node"].required("u_rated")


def is_msgpack(head: bytes) -> bool:
    """Whether the file starts with a map."""
    return bool(head) and (0x80 <= head[0] <= 0x8F or head[0] in (0xDE, 0xDF))


def load_dataset(path: Path) -> Dataset:
    file = str(path)
    document = _read_msgpack(path) if is_msgpack(head_bytes(path, 1)) else read_json(path)
    if not isinstance(document, dict):
        _fail(file, "is no power-grid-model dataset")
    if document.get("is_batch") or document.get("type", "input") != "input":
        problem = f"is a batch or of type {document.get('type')!r:.30}, and so no grid"
        raise InputError(Finding(problem, "Name the single dataset of type 'input'", file=file))
    # Files from before version 1.0 of the format hold the components alone.
    data, attributes = document.get("data", document), document.get("attributes", {})
    if not isinstance(data, dict) or not isinstance(attributes, dict):
        _fail(file, "has `data` or `attributes` that are not components by name")
    dataset = Dataset(SourceBuilder(file))
    for component, rows in data.items():
        if not isinstance(rows, list):
            _fail(file, f"has a component {component!r:.60} that is not a list")
        rows = _named(f"{file}, {component:.60}", rows, attributes.get(component, []))
        names = {name for row in rows for name in row}
        columns = OnDemand({name: cache(partial(_column, rows, name)) for name in names})
        dataset.add(component, columns, len(rows))
    return dataset


def _column(rows: list[dict[str, Any]], name: str) -> list[Any]:
    return [row.get(name) for row in rows]


def _named(file: str, rows: list[Any], names: Any) -> list[dict[str, Any]]:
    """Return every row with its attributes named; the compact form lists them once."""
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        _fail(file, "has `attributes` that are not a list of names")
    if len(set(names)) < len(names):
        _fail(file, "lists an attribute twice")
    for number, row in enumerate(rows, 1):
        if not isinstance(row, dict) and not (isinstance(row, list) and len(row) == len(names)):
            _fail(file, f"is neither an object nor a list of its {len(names)} attributes", number)
    return [row if isinstance(row, dict) else dict(zip(names, row, strict=True)) for row in rows]


def _read_msgpack(path: Path) -> Any:
    import msgpack

    check_limit(path, path.stat().st_size, MAX_TEXT_BYTES, "bytes")
    try:
        return msgpack.unpackb(path.read_bytes(), object_pairs_hook=_text_keys)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        _fail(str(path), f"is not valid msgpack: {str(error) or type(error).__name__}")


def _text_keys(pairs: Any) -> dict[str, Any]:
    pairs = list(pairs)
    result = {key: value for key, value in pairs if isinstance(key, str)}
    if len(result) < len(pairs):
        raise ValueError("a key is repeated, or is not text")
    return result


def _fail(file: str, problem: str, row: int | None = None) -> NoReturn:
    raise InputError(Finding(problem, "Export it again", code="syntax", file=file, row=row))
