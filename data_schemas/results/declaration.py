"""The types in which results are declared, and short ways to declare the usual kinds."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal, TypedDict, Unpack

#: How values add up. "" means that they do not.
Rule = Literal["", "sum", "min", "max", "mean", "any"]
Kind = Literal["number", "count", "year", "time", "flag", "code", "text"]

STATUSES = ("ok", "deenergised", "failed", "conditional")
OK, DEENERGISED, FAILED, CONDITIONAL = range(4)
YES_NO = ("no", "yes")
#: The tables that have a row for each asset of the grid, with their dimensions.
ASSET_TABLES = {"buses": "bus", "branches": "branch", "customers": "customer"}
TIME_UNIT = "seconds since 1970-01-01 00:00:00"


def time_unit(is_absolute: bool) -> str:
    """Times are in UTC if they are absolute, and otherwise on the clock of the user's files."""
    return TIME_UNIT + " +00:00" * is_absolute


def combine(rule: Rule, values: Iterable[Any]) -> Any:
    """Return what values add up to. A None was not computed, and nor is a total of only those."""
    if not (known := [value for value in values if value is not None]):
        return None
    if rule == "mean":
        return sum(known) / len(known)
    return {"sum": sum, "min": min, "max": max, "any": any}[rule](known)


@dataclass(frozen=True)
class Result:
    """One array of results, one figure of each substation, or one column of a `ResultTable`.

    A blank is NaN in a number, a year or a time, "" in text, and -1 in a flag or a code. A `*` in
    the name stands for a word of the user's. A label may name a limit, as in "{drop_percent:g}".
    """

    name: str
    kind: Kind
    unit: str
    label: str
    description: str
    dimensions: tuple[str, ...] = ()
    #: Whether it has the further dimension "phase" in a grid with three phases.
    by_phase: bool = False
    #: The meanings of the codes 0, 1, ... A code without any gets them when it is written.
    labels: tuple[str, ...] = ()
    #: Whether to compress it. That pays for repeated values, and not for the digits of a solution.
    packed: bool = True
    over_steps: Rule = ""
    #: Over assets, feeders or substations. Over scenarios the worst counts: see `over_scenarios`.
    over_zones: Rule = ""
    #: Of a figure: the array that it totals, or the first of these that some results have. By that
    #: it is worked out for feeders and other groups of assets. A count is of the rows whose flag
    #: says yes, whose code is one of `counts`, or whose number is above its limit.
    totals: tuple[str, ...] = ()
    counts: tuple[str, ...] = ()
    #: Which end is the worse. Rankings begin there.
    worst: Literal["", "min", "max"] = ""
    #: The format of its number, without the unit.
    form: str = ",.0f"
    #: It is a problem above this number, or above the limit of this name.
    above: float | str | None = None
    #: Whether a figure stands in the summary's text, in that of `compare`, and in the summary's
    #: tables of substations and of years. A text is the label to use there.
    in_summary: bool | str = True
    in_compare: bool | str = True
    in_ranking: bool | str = False
    #: In the summary's text: the words after its value; the figure that it is a share of; what
    #: stands for a blank, if the line is to stay; and a figure that makes its line needless.
    suffix: str = ""
    share_of: str = ""
    blank: str = ""
    hidden_by: str = ""
    #: Whether the summary's text leaves it out when it is 0.
    only_if_any: bool = False

    @property
    def over_scenarios(self) -> Rule:
        """Scenarios are alternatives, so they are never summed."""
        return self.worst or ("min" if self.over_zones == "min" else "max")

    @property
    def column(self) -> str:
        """Its name in a table, where "bus_status" is just "status"."""
        return self.name.removeprefix(f"{self.dimensions[0]}_") if self.dimensions else self.name

    def label_in(self, place: bool | str) -> str:
        """Return the label for one of `in_summary`, `in_compare` and `in_ranking`."""
        return place if isinstance(place, str) else self.label

    def text(self, value: float) -> str:
        """Return a number with its unit."""
        gap = " " * (self.unit not in ("", "%"))
        return f"{value:{self.form}}{gap}{self.unit}"


class Options(TypedDict, total=False):
    """The fields of `Result` that a declaration may add."""

    by_phase: bool
    packed: bool
    over_steps: Rule
    over_zones: Rule
    totals: tuple[str, ...]
    counts: tuple[str, ...]
    worst: Literal["", "min", "max"]
    form: str
    above: float | str | None
    in_summary: bool | str
    in_compare: bool | str
    in_ranking: bool | str
    suffix: str
    share_of: str
    blank: str
    hidden_by: str
    only_if_any: bool


@dataclass(frozen=True)
class ResultTable:
    """A table whose rows are not the grid's assets, such as outages or set points.

    A part stores each column as the array `<dimension>_<column>`. One of the columns is
    `SUBSTATION_ID`, and exports put `scenario` after it. `key` names the text columns that tell a
    row from all others, by which `compare` matches rows.
    """

    name: str
    dimension: str
    description: str
    columns: tuple[Result, ...]
    key: tuple[str, ...] = ()
    #: Only for a built-in table: the analysis whose results have it, and how a user runs that.
    analysis: str = ""
    made_by: str = ""
    #: Only for a built-in table: the figure that results have if, and only if, they have it.
    with_figure: str = ""

    @property
    def arrays(self) -> tuple[Result, ...]:
        named = (replace(c, name=f"{self.dimension}_{c.name}") for c in self.columns)
        return on(self.dimension, *named)


@dataclass(frozen=True)
class Problem:
    """Something that can be wrong with a row, which `compare` looks for.

    A row has it if the array `flag` says yes, or is a code that means one of `codes`; without a
    flag, if its value is above the declared limit. The value is that of the first array of `values`
    that the results have, and more is worse. `hours` names the array of how long it lasts.
    """

    name: str
    label: str
    dimension: str
    values: tuple[str, ...] = ()
    flag: str = ""
    codes: tuple[str, ...] = ()
    hours: str = ""

    def bad_codes(self, labels: Iterable[str]) -> list[int]:
        """Return the codes that mean this problem, given the labels of the stored `flag`."""
        return [code for code, word in enumerate(labels) if word in (self.codes or YES_NO[1:])]


def on(dimensions: str | tuple[str, ...], *results: Result) -> tuple[Result, ...]:
    """Return these results as arrays on one dimension, or on several."""
    names = (dimensions,) if isinstance(dimensions, str) else dimensions
    return tuple(replace(result, dimensions=names) for result in results)


_FORMS = {"p.u.": ".4f", "%": ",.2f", "h": ",.2f", "kWh": ",.0f", "kA": ",.2f", "km": ",.3f"}


def number(
    name: str, unit: str, label: str, description: str, **options: Unpack[Options]
) -> Result:
    usual: Options = {"packed": False, "form": _FORMS.get(unit, ",.1f")}
    return Result(name, "number", unit, label, description, **(usual | options))


def count(name: str, label: str, description: str, **options: Unpack[Options]) -> Result:
    usual: Options = {"over_zones": "sum"}
    return Result(name, "count", "", label, description, **(usual | options))


def year(name: str, label: str, description: str, **options: Unpack[Options]) -> Result:
    """The year in which something first happens."""
    usual: Options = {"over_zones": "min", "form": ".0f"}
    return Result(name, "year", "", label, description, **(usual | options))


def time(name: str, label: str, description: str) -> Result:
    return Result(name, "time", TIME_UNIT, label, description)


def flag(name: str, label: str, description: str, **options: Unpack[Options]) -> Result:
    return Result(name, "flag", "", label, description, labels=YES_NO, **options)


def code(name: str, label: str, description: str, *labels: str) -> Result:
    """One of some fixed words, which is stored as its number."""
    return Result(name, "code", "", label, description, labels=labels)


def text(name: str, label: str, description: str) -> Result:
    return Result(name, "text", "", label, description)


def status(name: str = "status", description: str = "Whether it was solved") -> Result:
    return code(name, "Status", description, *STATUSES)


SUBSTATION_ID = text("substation_id", "Substation", "The substation that the row belongs to")
