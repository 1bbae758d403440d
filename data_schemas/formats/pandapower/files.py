"""A net from JSON, from Excel or from memory. The classes that a file names are only labels."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from ...errors import Finding, InputError
from ..header import find_header, name_columns
from ..json_file import parse_json, read_json
from ..number_formats import Percentage
from ..records import SourceBuilder
from ..workbook import read_sheets, sheet_names
from .inventory import LOOKED_UP_TABLES, TABLES
from .net import Frame, Net

# The columns in which `to_excel` writes an object or a list as JSON.
_JSON_COLUMNS = ("object", "q_min_characteristic", "q_max_characteristic", "points")
_OTHER_SHEETS = ("parameters", "user_pf_options", *LOOKED_UP_TABLES)
_FLAG_WORDS = {"true": True, "false": False}


def net_from_memory(net: Mapping[str, Any]) -> Net:
    frames: dict[str, Callable[[], Frame]] = {
        name: partial(_frame_from_memory, value, f"pandapower net, {name:.60}")
        for name, value in net.items()
        if hasattr(value, "columns")
    }
    settings = {name: value for name, value in net.items() if name not in frames}
    return Net(SourceBuilder("pandapower net"), frames, settings)


def _frame_from_memory(frame: Any, file: str) -> Frame:
    _require_distinct([str(name) for name in frame.columns], file)
    cells = frame.astype(object).where(frame.notna(), None)
    return frame.index.tolist(), {str(name): column.tolist() for name, column in cells.items()}


def net_from_json(path: Path) -> Net:
    file, content = str(path), read_json(path)
    # Early versions wrote the tables without a net around them.
    if isinstance(content, dict) and "bus" not in content:
        if content.get("_class") != "pandapowerNet":
            _fail(file, "holds no pandapower net at its top level")
        content = _unwrapped(content, file)
    if not isinstance(content, dict):
        _fail(file, "holds no tables")
    frames: dict[str, Callable[[], Frame]] = {}
    settings = {}
    for name, value in content.items():
        if isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame"):
            frames[name] = partial(_frame_from_json, value, f"{file}, {name:.60}")
        elif name == "user_pf_options" and isinstance(options := _plain(value), dict):
            settings[name] = {option: _plain(cell) for option, cell in options.items()}
        else:
            settings[name] = _plain(value)
    return Net(SourceBuilder(file), frames, settings)


def _unwrapped(wrapper: dict[str, Any], file: str) -> Any:
    content = wrapper.get("_object")
    return parse_json(content, file) if isinstance(content, str) else content


def _frame_from_json(wrapper: dict[str, Any], file: str) -> Frame:
    match _unwrapped(wrapper, file):
        case {"columns": list(names), "index": list(index), "data": list(rows)}:
            if len(rows) != len(index) or not all(isinstance(name, str) for name in names):
                _fail(file, "has an index or column names that do not fit its data")
            _require_distinct(names, file)
            if not all(isinstance(row, list) and len(row) == len(names) for row in rows):
                _fail(file, f"has a row without exactly {len(names)} values")
            return index, {name: [row[at] for row in rows] for at, name in enumerate(names)}
        case {"features": list(features)} if all(isinstance(row, dict) for row in features):
            geometry = [row.get("geometry") for row in features]
            return [row.get("id") for row in features], {"geo": geometry}
        case dict(columns) if all(isinstance(cells, dict) for cells in columns.values()):
            index = list(next(iter(columns.values()), ()))
            if any(cells.keys() != set(index) for cells in columns.values()):
                _fail(file, "has columns with different rows")
            return index, {name: [cells[row] for row in index] for name, cells in columns.items()}
    _fail(file, "is not a table")


def _require_distinct(names: list[str], file: str) -> None:
    places: dict[str, int] = {}
    for place, name in enumerate(names, 1):
        if (first := places.setdefault(name, place)) != place:
            problem = f"is the name of both column {first} and column {place}"
            remedy, code = "Delete or rename one", "repeated_column"
            raise InputError(Finding(problem, remedy, code=code, file=file, value=name[:60]))


def net_from_workbook(path: Path) -> Net:
    """Read what `to_excel` wrote: a sheet for each table, with the index in its first column."""
    wanted = [
        name
        for name in sheet_names(path)
        if not (name == "dtypes" or name.startswith("res_"))
        and not name.endswith(("_std_types", "_profiles"))
    ]
    frames: dict[str, Callable[[], Frame]] = {
        name: partial(_frame_from_sheet, rows, name, f"{path}, {name:.60}")
        for name, rows in read_sheets(path, wanted).items()
    }
    settings = _single_row(frames.pop("parameters")()) if "parameters" in frames else {}
    if "user_pf_options" in frames:
        settings["user_pf_options"] = _single_row(frames.pop("user_pf_options")())
    return Net(SourceBuilder(str(path)), frames, settings)


def _single_row(frame: Frame) -> dict[str, Any]:
    index, columns = frame
    # Early versions wrote a row for each parameter.
    if "parameter" in columns:
        return dict(zip(map(str, index), columns["parameter"], strict=True))
    return {name: cells[0] for name, cells in columns.items() if cells and cells[0] is not None}


def _frame_from_sheet(rows: list[list[Any]], table: str, file: str) -> Frame:
    rows = [[_cell(cell) for cell in row] for row in rows]
    if not any(cell is not None for row in rows for cell in row):
        return [], {}
    expected = sorted(TABLES[table].known) if table in TABLES else []
    texts = [["" if cell is None else str(cell) for cell in row] for row in rows[:100]]
    top = find_header(texts, expected)[0] if expected else _first_filled(rows)
    header = ["" if cell is None else str(cell) for cell in rows[top]]
    body = [row for row in rows[top + 1 :] if any(cell is not None for cell in row)]
    if not (expected or table in _OTHER_SHEETS or "in_service" in header):
        # A sheet of the user's own can have any shape.
        return list(range(len(body))), {}
    places = {name: at for name, (at, _) in name_columns(header, expected, file, top + 1).items()}

    def column(at: int) -> list[Any]:
        return [row[at] if at < len(row) else None for row in body]

    width = max(map(len, body), default=0)
    unnamed = (column(at) for at in range(width) if at not in places.values())
    index = next((cells for cells in unnamed if any(cell is not None for cell in cells)), [])
    if body and not index:
        # An index with a name has that as its heading.
        if (first := next(iter(places))) in expected:
            _fail(file, "has no index: a first column of numbers without a heading", "to_excel")
        index = column(places.pop(first))
    columns = {name: column(at) for name, at in places.items()}
    for name in (name for name in columns if "percent" in name):
        # Typed as 6%, a cell holds 0.06.
        columns[name] = [str(c)[:-1] if isinstance(c, Percentage) else c for c in columns[name]]
    for name in columns.keys() & _JSON_COLUMNS:
        columns[name] = [parse_json(c, file) if isinstance(c, str) else c for c in columns[name]]
    return index, columns


def _first_filled(rows: list[list[Any]]) -> int:
    return next(at for at, row in enumerate(rows) if any(cell is not None for cell in row))


def _cell(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    return _FLAG_WORDS.get(cell.strip().lower(), cell.strip() or None)


def class_name(cell: Any) -> str:
    """Return the class of an object in a table, such as a controller."""
    return str(cell.get("_class") if isinstance(cell, dict) else type(cell).__name__)[:60]


def attributes(cell: Any, file: str) -> dict[str, Any]:
    """Return the attributes of an object in a table, as plain numbers, texts and lists."""
    found = _unwrapped(cell, file) if isinstance(cell, dict) else getattr(cell, "__dict__", None)
    return {k: _plain(v) for k, v in found.items()} if isinstance(found, dict) else {}


def _plain(value: Any) -> Any:
    if isinstance(value, dict) and "_object" in value:
        if str(value.get("_class")).startswith("bool"):
            return value["_object"] in (True, "true", "True")
        return _plain(value["_object"])
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    to_list = getattr(value, "tolist", None)
    return to_list() if to_list else value


def _fail(file: str, problem: str, function: str = "to_json") -> NoReturn:
    remedy = f"Save the net again with pandapower.{function}"
    raise InputError(Finding(problem, remedy, code="syntax", file=file))
