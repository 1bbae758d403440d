"""The types in which a table is declared."""

from dataclasses import dataclass, replace
from functools import cached_property


@dataclass(frozen=True)
class Column:
    """One column. Validation, storage and the reference page all derive from this.

    `kind` is the type in a user's file. A blank cell takes `default`, and stays blank without one.
    A `watched` reference says where a control measures, and is no electrical connection.
    """

    name: str
    kind: type[str] | type[float] | type[bool]
    description: str
    required: bool = False
    default: str | float | bool | None = None
    unit: str = ""
    references: str | None = None
    choices: tuple[str, ...] = ()
    above: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    whole: bool = False
    watched: bool = False

    @property
    def is_text(self) -> bool:
        """Whether the grid model holds it as text, rather than as numbers or codes."""
        return self.kind is str and not self.references and not self.choices


@dataclass(frozen=True)
class Table:
    """One table. `key` names its id column, and `row` what one row is."""

    name: str
    row: str
    key: str
    description: str
    columns: tuple[Column, ...]

    @cached_property
    def by_name(self) -> dict[str, Column]:
        return {column.name: column for column in self.columns}

    @cached_property
    def bus_columns(self) -> tuple[str, ...]:
        return tuple(c.name for c in self.columns if c.references == "buses" and not c.watched)

    def extended(self, columns: tuple[Column, ...]) -> "Table":
        return replace(self, columns=self.columns + columns) if columns else self


def key(name: str) -> Column:
    return Column(name, str, "Identifier, unique in this table", required=True)


def bus(name: str, description: str) -> Column:
    return Column(name, str, description, required=True, references="buses")


def number(
    name: str,
    unit: str,
    description: str,
    default: float | None = None,
    *,
    required: bool = False,
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
    whole: bool = False,
) -> Column:
    return Column(
        name, float, description, required, default, unit, None, (), above, at_least, at_most, whole
    )


def choice(name: str, description: str, *choices: str) -> Column:
    """A column of fixed words, of which the first is the default."""
    return Column(name, str, description, default=choices[0], choices=choices)


def closed(end: str) -> Column:
    """Whether the bus column `<end>_bus` is connected."""
    return Column(f"{end}_closed", bool, f"False opens it at `{end}_bus`", default=True)


IN_SERVICE = Column("in_service", bool, "False leaves it out", default=True)
