"""Every table of the grid model, declared once. A table follows those that it refers to."""

from . import balanced, controls, faults, optimal, phases
from .declaration import Column, Table

TABLES: dict[str, Table] = {
    table.name: table.extended(
        phases.COLUMNS.get(table.name, ())
        + controls.COLUMNS.get(table.name, ())
        + optimal.COLUMNS.get(table.name, ())
        + faults.COLUMNS.get(table.name, ())
    )
    for table in (*balanced.TABLES, *phases.TABLES, *controls.TABLES)
}

__all__ = ["TABLES", "Column", "Table"]
