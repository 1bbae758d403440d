"""The cells of a workbook that Excel shows as percentages, and stores as fractions."""

import io
import re
from collections.abc import Iterator
from decimal import Decimal
from xml.etree import ElementTree

# 0% and 0.00%, and the same two in Thai digits. A workbook does not spell these out.
_BUILT_IN = ("9", "10", "67", "68")
# A percent sign in quotes or brackets, or after \, _ or *, is decoration and scales nothing.
_LITERALS = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].')
_PLACE = re.compile(r"([A-Za-z]+)(\d+)")


class Percentage(float):
    """A cell's stored fraction, whose text is what the user typed: 0.025 is `2.5%`."""

    def __str__(self) -> str:
        return f"{Decimal(repr(float(self))).scaleb(2).normalize():f}%"


def percent_styles(styles_xml: bytes) -> set[int]:
    """Return the numbers of the cell styles that show a hundred times the stored value."""
    root = ElementTree.fromstring(styles_xml)
    codes: dict[str, str] = dict.fromkeys(_BUILT_IN, "0%")
    for stated in root.iterfind("{*}numFmts/{*}numFmt"):
        codes[stated.get("numFmtId", "")] = _LITERALS.sub("", stated.get("formatCode", ""))
    styles = enumerate(root.iterfind("{*}cellXfs/{*}xf"))
    return {number for number, style in styles if "%" in codes.get(style.get("numFmtId", ""), "")}


def styled_cells(sheet_xml: bytes, styles: set[int]) -> Iterator[tuple[int, int]]:
    """Yield the row and column, from 1, of each cell that has one of these styles."""
    numbers = b"|".join(b"%d" % style for style in styles)
    if not styles or not (
        0 in styles or re.search(rb"""s\s*=\s*["'](%b)["']""" % numbers, sheet_xml)
    ):
        return
    row = 0
    for _, element in ElementTree.iterparse(io.BytesIO(sheet_xml)):
        if element.tag.rpartition("}")[2] != "row":
            continue
        # A row or cell that states no place follows the one before it.
        row, column = int(element.get("r", row + 1)), 0
        for cell in element.iterfind("{*}c"):
            place = _PLACE.fullmatch(cell.get("r", ""))
            column = column_number(place[1].encode()) if place else column + 1
            if int(cell.get("s", 0)) in styles:
                yield int(place[2]) if place else row, column
        element.clear()


def column_number(letters: bytes) -> int:
    """Return 1 for column A, and 27 for AA."""
    number = 0
    for letter in letters[:8].upper():
        number = 26 * number + letter - ord("A") + 1
    return number
