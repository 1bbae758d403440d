"""A module for each file format.

A module or package in this folder is a format if it has `recognises(path) -> bool`, which is cheap
and goes by content, and `read(path) -> Source`. It is found without being listed. It imports heavy
libraries only inside `read`, and may name itself for messages in `DESCRIPTION`.
"""

import os
import pkgutil
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import Finding, InputError
from ..source import Source
from .text import head_bytes, reading
from .unread_files import advice

_OLD_OFFICE_MARK = b"\xd0\xcf\x11\xe0"


def read_source(source: Any, mapping: str | os.PathLike[str] | None = None) -> Source:
    """Read a file, a folder or a pandapower net, without validating it.

    `mapping` is a TOML file that translates an operator's own tables into ours.
    """
    if isinstance(source, Source):
        return source
    if not isinstance(source, str | os.PathLike):
        return _read_object(source, mapping)
    path = Path(source)
    with reading(path):
        if not path.exists():
            raise InputError(Finding("does not exist", "Check the path", file=str(path)))
        if mapping is not None:
            return import_module(".mapping", __name__).read_mapped(path, Path(mapping))
        for module in _formats():
            if module.recognises(path):
                return module.read(path)
        raise InputError(_unrecognised(path))


def _read_object(source: Any, mapping: object) -> Source:
    if mapping is not None:
        raise InputError("A mapping applies to a workbook or a folder of tables only.")
    if not (isinstance(source, dict) and hasattr(source.get("bus"), "columns")):
        raise InputError(f"A grid is a path or a pandapower net, not a {type(source).__name__}.")
    return import_module(".pandapower", __name__).read_net(source)


def _formats() -> Iterator[ModuleType]:
    for name in sorted(module.name for module in pkgutil.iter_modules(__path__)):
        module = import_module(f".{name}", __name__)
        if hasattr(module, "recognises") and hasattr(module, "read"):
            yield module


def _unrecognised(path: Path) -> Finding:
    head = head_bytes(path)
    if (path / "zarr.json").is_file():
        problem, remedy = "is a Zarr store", "Name the files of a grid; a store needs no import"
    elif path.is_dir():
        problem = "holds no grid tables, such as buses.csv or buses.parquet"
        remedy = "Name the files after the tables, or import yours with --mapping"
    elif not head:
        problem, remedy = "is empty", "Export it again"
    elif known := advice(path):
        problem, remedy = known
    elif head.startswith(_OLD_OFFICE_MARK):
        problem = "is an old .xls workbook, or one with a password"
        remedy = "Save it as .xlsx, without a password"
    elif path.suffix.lower() in (".csv", ".parquet"):
        problem, remedy = "is one table, not a grid", "Name the folder that holds the tables"
    elif path.suffix.lower() in (".xlsx", ".xlsm") and head.startswith(b"PK"):
        problem = "has no sheet named buses"
        remedy = "Name the sheets after the tables, or import yours with --mapping"
    else:
        names = (
            getattr(module, "DESCRIPTION", module.__name__.rpartition(".")[2].replace("_", "-"))
            for module in _formats()
        )
        problem, remedy = "is in no known format", f"Use one of: {'; '.join(names)}"
    return Finding(problem, remedy, code="format", file=str(path))
