"""Decimal commas and thousands separators, read only where the table leaves no doubt."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from ..arrow import matches, pc
from ..cells import PERCENT_SIGN
from ..errors import Finding
from ..source import SourceTable

_SPACE = "[ '’\u00a0\u202f]"
_LEAD = r"^[+-]?[1-9]\d{0,2}"
_END = f"({PERCENT_SIGN})?$"


def _doubtful(mark: str) -> str:
    """1.234 and 1,234 each mean two things. No percentage is in the thousands."""
    return rf"{_LEAD}[{mark}]\d{{3}}$"


def _number(mark: str) -> str:
    """A number with this decimal mark, with or without thousands separators."""
    other = "," if mark == "." else "."
    grouped = rf"{_LEAD}(([{other}]\d{{3}})+|({_SPACE}\d{{3}})+)([{mark}]\d*)?$"
    return rf"{grouped}|^[+-]?\d*[{mark}]\d*([eE][+-]?\d+)?{_END}"


def settle_decimals(
    table: SourceTable,
    texts: Mapping[str, Any],
    delimiter: str,
    decimal: str | None,
    remarks: list[Finding],
) -> dict[str, Any]:
    """Return the columns of text with decimal points. `decimal` is the mark, if the user gave it.

    A cell that reads in one way only is read so. One like 1.234 is a decimal if the rest of the
    table uses that mark alone, and otherwise an error.
    """
    plain = {name: _plain_numbers(text) for name, text in texts.items()}
    if decimal != "," and delimiter != ";" and all(n is not None for n in plain.values()):
        return plain
    texts = {name: pc.replace_substring(text, "−", "-") for name, text in texts.items()}
    doubt = {(n, m): matches(text, _doubtful(m)) for n, text in texts.items() for m in ".,"}
    fits = {(n, m): matches(text, _number(m)) for n, text in texts.items() for m in ".,"}
    seen = {m for n in texts for m, o in (".,", ",.") if np.any(fits[n, m] & ~fits[n, o])}
    # A workbook's real numbers have points, whatever its texts have.
    usual = {",": {"."}, ";": {","}}.get(delimiter, {"."})
    sure = seen or usual
    settled = {}
    for name, text in texts.items():
        if decimal:
            has_comma = fits[name, ","] if decimal == "," else np.zeros(len(text), np.bool_)
            has_point = fits[name, "."] & ~has_comma
        else:
            has_comma = fits[name, ","] & ~doubt[name, "."]
            has_point = fits[name, "."] & ~has_comma
            for mark in ".,":
                if sure != {mark} and (delimiter or mark == ",") and doubt[name, mark].any():
                    remarks.append(_ambiguous(table, name, text, doubt[name, mark]))
        text = _rewritten(text, has_point, f",|{_SPACE}")
        settled[name] = _rewritten(text, has_comma, rf"\.|{_SPACE}")
    return settled


def _plain_numbers(text: Any) -> Any:
    try:
        return text.cast(pa.float64())
    except pa.ArrowInvalid:
        return None


def _rewritten(text: Any, where: Any, separators: str) -> Any:
    if not where.any():
        return text
    bare = pc.replace_substring(pc.replace_substring_regex(text, separators, ""), ",", ".")
    return pc.if_else(where, bare, text)


def _ambiguous(table: SourceTable, name: str, text: Any, where: Any) -> Finding:
    index = int(np.argmax(where))
    cell = text[index].as_py()
    readings = f"{cell.replace(',', '.')} or {cell.replace(',', '').replace('.', '')}"
    return Finding(
        f"can mean {readings}: its mark may be a decimal one or a thousands separator",
        "Use one decimal mark and no thousands separators, or state `decimal` in a mapping file",
        code="ambiguous_number",
        file=table.file,
        row=table.row(index),
        column=table.labels.get(name, name),
        value=cell,
    )
