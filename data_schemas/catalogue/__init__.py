"""Common cable and transformer types, and the tables in which users add their own."""

import csv
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib.resources import files
from typing import Any

from ..tables import TABLES, Column, Table
from ..tables.declaration import key

SOURCES = {
    "Hoogsteen": "Hoogsteen, Molderink, Bakker and Smit, *Integrating LV Network Models and "
    "Load-Flow Calculations into Smart Grid Planning*, Table I. It gives no capacitance.",
    "van Westering": "Van Westering, Droste and Hellendoorn, *Combined Medium Voltage and Low "
    "Voltage simulation to accurately determine the location of voltage problems in large grids*. "
    "It gives no capacitance or rating.",
    "pandapower": "The standard types of pandapower 3.5 (BSD-3-Clause), under their names there.",
}

# These describe one installed asset, never a type.
_OF_THE_ASSET = ("length_km", "parallel", "tap_position", "in_service")


@dataclass(frozen=True)
class TypeKind:
    """The column `column` of the table `parent` names a type, which fills its blank cells."""

    parent: str
    column: str
    essential: tuple[str, ...]

    @cached_property
    def schema(self) -> Table:
        """The table of types. It takes every column of the parent that can describe a type."""
        columns = tuple(
            replace(column, required=False, default=None)
            for column in TABLES[self.parent].columns
            if column.name not in (TABLES[self.parent].key, self.column, *_OF_THE_ASSET)
            and not column.references
            and not column.name.endswith(("_closed", "phases"))
        )
        return Table(
            f"{self.column}s",
            self.column.replace("_", " "),
            self.column,
            f"Your own types for `{self.parent}`. One with a name in the catalogue replaces it.",
            (key(self.column), *columns, Column("source", str, "Where the values come from")),
        )


TYPE_KINDS = {
    "lines": TypeKind("lines", "cable_type", ("r_ohm_per_km", "x_ohm_per_km")),
    "transformers": TypeKind(
        "transformers",
        "transformer_type",
        ("rating_kva", "hv_kv", "lv_kv", "uk_percent", "load_loss_kw"),
    ),
}
INPUT_TABLES: dict[str, Table] = {
    **{kind.schema.name: kind.schema for kind in TYPE_KINDS.values()},
    **TABLES,
}


@cache
def built_in(table: str) -> dict[str, dict[str, Any]]:
    """Return the types of `cable_types` or `transformer_types` by name, without blank values."""
    schema = INPUT_TABLES[table]
    lines = files(__name__).joinpath(f"{table}.csv").read_text(encoding="utf-8").splitlines()
    return {
        row[schema.key]: {
            name: schema.by_name[name].kind(cell)
            for name, cell in row.items()
            if cell and name != schema.key
        }
        for row in csv.DictReader(lines)
    }
