"""Every table of the grid model, declared once. A table follows those that it refers to."""

from . import balanced
from .declaration import Column, Table

TABLES: dict[str, Table] = {table.name: table for table in balanced.TABLES}

__all__ = ["TABLES", "Column", "Table"]
