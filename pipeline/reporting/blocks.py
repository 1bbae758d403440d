"""What a page is made of. All text is plain: the template escapes it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from typing import Any, Literal, NamedTuple

from jinja2 import Environment, FunctionLoader, StrictUndefined
from markupsafe import Markup

from ...data_schemas.errors import printable

Tone = Literal["", "bad", "gap", "warn"]


class Cell(NamedTuple):
    """A table's cell. It sorts by `order`, or else by its text. `link` is an address."""

    text: str
    order: float | None = None
    tone: Tone = ""
    link: str | None = None


class Tile(NamedTuple):
    """One figure, in large type. Its remark leads to the address `link`."""

    label: str
    value: str
    remark: str = ""
    tone: Tone = ""
    link: str | None = None


@dataclass(frozen=True)
class Heading:
    """The start of a section."""

    text: str
    remark: str = ""


@dataclass(frozen=True)
class Notice:
    """Something that the reader must know, with a list of what it concerns."""

    label: str
    text: str
    tone: Tone = ""
    items: Sequence[str] = ()


@dataclass(frozen=True)
class Tiles:
    """A row of tiles."""

    tiles: Sequence[Tile]


@dataclass(frozen=True)
class Table:
    """Rows of cells that the reader can sort."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    remark: str = ""
    searchable: bool = False

    @property
    def numeric(self) -> list[bool]:
        return [any(cell.order is not None for cell in c) for c in zip(*self.rows, strict=True)]


@dataclass(frozen=True)
class Figure:
    """A chart, as Plotly's traces and layout. `kind` is its name in `Results.plot`.

    `narrow` replaces keys of the layout on a phone. `links` has the address that a click on a
    point leads to, by the point's `hovertext`.
    """

    kind: str
    title: str
    data: list[dict[str, Any]]
    layout: dict[str, Any] = field(default_factory=dict)
    remark: str = ""
    wide: bool = True
    narrow: dict[str, Any] = field(default_factory=dict)
    links: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Drawing:
    """The card in which the page's script draws the substation's network."""

    title: str


Block = Heading | Notice | Tiles | Table | Figure | Drawing


def page_file(name: str) -> str:
    return (files(str(__package__)) / "templates" / name).read_text("utf-8")


def render(template: str, **values: Any) -> Markup:
    return Markup(_templates().get_template(template).render(values))


def html(blocks: Iterable[Block]) -> Markup:
    return render("blocks.html", blocks=[(type(block).__name__, block) for block in blocks])


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=FunctionLoader(page_file),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_visible,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def _visible(value: Any) -> Any:
    """Show a user's control characters, which could hide or reorder the text around them."""
    return printable(value) if type(value) is str and not value.isprintable() else value
