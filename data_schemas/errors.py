"""Errors and findings that are meant for users."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

SHOWN_FINDINGS = 20
# The codes of warnings that concern one kind of solve only. The results of the other omit them.
BALANCED_ONLY, PHASES_ONLY = "balanced", "phases"


@dataclass(frozen=True)
class Finding:
    """One thing wrong or doubtful in a user's data.

    `row` is the place as the user sees it: a spreadsheet row (the header is row 1) or a line of a
    text file. `table` and `index` locate the same row in the grid model, counting from 0.
    """

    problem: str
    remedy: str = ""
    severity: Literal["error", "warning"] = "error"
    code: str = "input"
    file: str = ""
    row: int | None = None
    column: str | None = None
    value: object = None
    table: str | None = None
    index: int | None = None

    def __str__(self) -> str:
        place = [self.file] if self.file else []
        if self.row is not None:
            place.append(f"row {self.row}")
        if self.column is not None:
            place.append(f"column {self.column}")
        what = self.problem if self.value is None else f"{self.value!r} {self.problem}"
        text = f"{what}. {self.remedy}." if self.remedy else f"{what}."
        return f"{', '.join(place)}: {text}" if place else text


def printable(text: object) -> str:
    """Keep a user's control characters from acting on the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))


class FeederflowError(Exception):
    """A failure that the command line reports without a traceback, with exit status 1."""


class InputError(FeederflowError, ValueError):
    """Bad input or usage, exit status 2. Nothing has been written."""

    def __init__(self, problem: str | Finding | Sequence[Finding]) -> None:
        super().__init__(problem)
        self.findings: tuple[Finding, ...] = ()
        if isinstance(problem, Finding):
            self.findings = (problem,)
        elif not isinstance(problem, str):
            self.findings = tuple(problem)

    def __str__(self) -> str:
        if not self.findings:
            return super().__str__()
        lines = [str(finding) for finding in self.findings[:SHOWN_FINDINGS]]
        if (more := len(self.findings) - SHOWN_FINDINGS) > 0:
            lines.append(f"... and {more:,} more.")
        return "\n".join(lines)


class StoreError(FeederflowError):
    """A store is damaged, or cannot be written."""


class UnreadableError(StoreError):
    """A file of a store could not be read just now, which says nothing about what it holds."""
