"""A net's tables as records, and its settings."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import Finding, InputError
from ..records import Flags, Floats, Records, SourceBuilder, Texts, as_ids
from ..unknown_names import unknown_columns
from .inventory import FOLLOWED_OPTIONS, TABLES

# The index and the columns of one table.
Frame = tuple[list[Any], dict[str, list[Any]]]


@dataclass
class Net:
    """A pandapower net, of which each table is read when it is first asked for."""

    builder: SourceBuilder
    frames: dict[str, Callable[[], Frame]]
    settings: dict[str, Any]
    _records: dict[str, Records] = field(default_factory=dict)

    def __getitem__(self, table: str) -> Records:
        """Return a table, whose rows go by their index, with the columns that the reader lists."""
        if table not in self._records:
            index, columns = self.frames[table]() if table in self.frames else ([], {})
            name, findings = self.builder.name, self.builder.findings
            if listed := TABLES.get(table):
                findings += unknown_columns(f"{name}, {table}", "column", columns, listed.known)
                columns = {key: cells for key, cells in columns.items() if key in listed.read}
            by_place = Records(name, table, {"index": index}, np.arange(len(index)) + 1, findings)
            rows = by_place.whole("index")
            if table in TABLES:
                first = np.unique(rows, return_index=True)[1]
                repeated = ~np.isin(np.arange(len(rows)), first)
                by_place.refuse(repeated, "is there twice", "Give each row its own", "index")
            self._records[table] = Records(name, table, columns, rows, findings)
        return self._records[table]

    @cached_property
    def major_version(self) -> int | None:
        """The version of the format. pandapower goes by the lower of the two that a net states."""
        stated = (str(self.settings.get(name))[:9] for name in ("version", "format_version"))
        return min((int(m[0]) for text in stated if (m := re.match("[0-9]+", text))), default=None)

    @cached_property
    def options(self) -> dict[str, Any]:
        """The options of `runpp` that were saved with the net."""
        options = self.settings.get("user_pf_options")
        return {str(k): v for k, v in options.items()} if isinstance(options, dict) else {}

    def option(self, name: str) -> Any:
        return self.options.get(name, FOLLOWED_OPTIONS[name])

    def choice(self, name: str, *choices: str) -> str:
        """Return an option that must be one of these words."""
        if (value := self.option(name)) not in choices:
            remedy, place = f"Use {' or '.join(choices)}", f"{self.builder.name}, user_pf_options"
            raise InputError(
                Finding("is not known", remedy, file=place, column=name, value=str(value)[:60])
            )
        return value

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
