"""A net's tables as records, and its settings. The classes that a file names are only labels."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from ...errors import Finding, InputError
from ..json_file import parse_json, read_json
from ..records import Flags, Floats, Records, SourceBuilder, Texts, as_ids

# The index and the columns of one table.
Frame = tuple[list[Any], dict[str, list[Any]]]


@dataclass
class Net:
    builder: SourceBuilder
    frames: dict[str, Callable[[], Frame]]
    settings: dict[str, Any]
    _records: dict[str, Records] = field(default_factory=dict)

    def __getitem__(self, table: str) -> Records:
        """Return a table, whose rows go by their index."""
        if table not in self._records:
            index, columns = self.frames[table]() if table in self.frames else ([], {})
            name, findings = self.builder.name, self.builder.findings
            by_place = Records(name, table, {"index": index}, np.arange(len(index)) + 1, findings)
            self._records[table] = Records(name, table, columns, by_place.whole("index"), findings)
        return self._records[table]

    def option(self, name: str, default: Any) -> Any:
        """Return an option of `runpp` that was saved with the net."""
        options = self.settings.get("user_pf_options")
        return options.get(name, default) if isinstance(options, dict) else default

    def number(self, name: str, value: Any) -> float:
        """Return a setting that must be a number."""
        cell = Records(self.builder.name, "settings", {name: [value]}, np.ones(1, np.int64), [])
        return float(cell.complete(name)[0])

    def bus(self, records: Records, column: str = "bus") -> Texts:
        return as_ids(records.whole(column))

    def kv(self, records: Records, column: str = "bus") -> Floats:
        return records.related(column, self["bus"].rows, self["bus"].required("vn_kv"), 1.0)

    def bus_in_service(self, records: Records, column: str) -> Flags:
        return records.related(column, self["bus"].rows, self["bus"].flag("in_service", True), True)

    def in_service(self, records: Records, *bus_columns: str) -> Flags:
        """Return whether each element is in service, and each of these buses of it."""
        flags = [self.bus_in_service(records, column) for column in bus_columns]
        return np.all([records.flag("in_service", True), *flags], axis=0)


def named_ids(records: Records) -> Texts:
    """Return ids such as `storage 3`, for elements that share one of our tables with others."""
    return as_ids(records.rows, f"{records.name} ")


def net_from_memory(net: Mapping[str, Any]) -> Net:
    frames: dict[str, Callable[[], Frame]] = {
        name: partial(_frame_from_memory, value)
        for name, value in net.items()
        if hasattr(value, "columns")
    }
    settings = {name: value for name, value in net.items() if name not in frames}
    return Net(SourceBuilder("pandapower net"), frames, settings)


def _frame_from_memory(frame: Any) -> Frame:
    cells = frame.astype(object).where(frame.notna(), None)
    return frame.index.tolist(), {str(name): column.tolist() for name, column in cells.items()}


def net_from_json(path: Path) -> Net:
    file, document = str(path), read_json(path)
    if not isinstance(document, dict) or document.get("_class") != "pandapowerNet":
        _fail(file, "holds no pandapower net at its top level")
    content = _unwrapped(document, file)
    if not isinstance(content, dict):
        _fail(file, "holds no tables")
    frames: dict[str, Callable[[], Frame]] = {}
    settings = {}
    for name, value in content.items():
        if not (isinstance(value, dict) and "_object" in value):
            settings[name] = value
        elif value.get("_class") in ("DataFrame", "GeoDataFrame"):
            frames[name] = partial(_frame_from_json, value, f"{file}, {name:.60}")
        else:
            settings[name] = value["_object"]
    return Net(SourceBuilder(file), frames, settings)


def _unwrapped(wrapper: dict[str, Any], file: str) -> Any:
    content = wrapper.get("_object")
    return parse_json(content, file) if isinstance(content, str) else content


def _frame_from_json(wrapper: dict[str, Any], file: str) -> Frame:
    match _unwrapped(wrapper, file):
        case {"columns": list(names), "index": list(index), "data": list(rows)}:
            if len(rows) != len(index) or not all(isinstance(name, str) for name in names):
                _fail(file, "has an index or column names that do not fit its data")
            if len(set(names)) < len(names):
                _fail(file, "has two columns of one name")
            if not all(isinstance(row, list) and len(row) == len(names) for row in rows):
                _fail(file, f"has a row without exactly {len(names)} values")
            return index, {name: [row[at] for row in rows] for at, name in enumerate(names)}
        case {"features": list(features)} if all(isinstance(row, dict) for row in features):
            geometry = [row.get("geometry") for row in features]
            return [row.get("id") for row in features], {"geo": geometry}
        case dict(columns) if all(isinstance(cells, dict) for cells in columns.values()):
            index = list(next(iter(columns.values()), ()))
            if any(list(cells) != index for cells in columns.values()):
                _fail(file, "has columns with different rows")
            return index, {name: list(cells.values()) for name, cells in columns.items()}
    _fail(file, "is not a table")


def _fail(file: str, problem: str) -> NoReturn:
    remedy = "Save the net again with pandapower.to_json"
    raise InputError(Finding(problem, remedy, code="syntax", file=file))
