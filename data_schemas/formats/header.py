"""Finding the header of a table that may have a title above it, and naming its columns."""

import re
from collections.abc import Collection, Sequence
from typing import Any

from ..errors import Finding, InputError
from ..limits import MAX_COLUMNS, check_limit

HEADER_WITHIN_ROWS = 100
_PUNCTUATION = re.compile(r"[\W_]+")


def squashed(name: str) -> str:
    """Return a name without what people vary: letter case, spaces and punctuation."""
    return _PUNCTUATION.sub("", name.casefold()) or name.strip()


def find_header(
    rows: Sequence[Sequence[Any]], expected: Collection[str]
) -> tuple[int, tuple[int, int]]:
    """Return the first row with the most expected names, or else cells, and those two counts."""
    wanted = {squashed(name) for name in expected}
    scores = []
    for row in rows[:HEADER_WITHIN_ROWS]:
        cells = [text for cell in row[: MAX_COLUMNS + len(wanted)] if (text := str(cell).strip())]
        scores.append((len(wanted & {squashed(cell) for cell in cells}), len(cells)))
        if scores[-1][0] == len(wanted) > 1:
            break
    most = max(scores, default=(0, 0))
    if most[0]:
        # A title such as "Bus id" loses to the header; a wider row of data does not win from it.
        most = next(
            score for score in scores if score[0] == most[0] and score[1] >= min(2, most[1])
        )
    return (scores.index(most) if scores else 0), most


def name_columns(
    header: Sequence[str], expected: Collection[str], file: str, row: int | None
) -> dict[str, tuple[int, str]]:
    """Return the place and label of each named column, under the expected name if it has one."""
    labels = [(place, label.strip()) for place, label in enumerate(header) if label.strip()]
    check_limit(file, len(labels), MAX_COLUMNS + len(expected), "columns")
    expected = dict.fromkeys(expected)
    spelling = {squashed(name): name for name in expected}
    columns: dict[str, tuple[int, str]] = {}
    for place, label in labels:
        name = label if label in expected else spelling.get(squashed(label), label)
        if name in columns:
            problem = f"is the name of both column {columns[name][0] + 1} and column {place + 1}"
            remedy = "Delete or rename one"
            raise InputError(
                Finding(problem, remedy, code="repeated_column", file=file, row=row, value=label)
            )
        columns[name] = place, label
    return columns
