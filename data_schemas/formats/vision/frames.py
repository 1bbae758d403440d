"""The followed columns of a sheet, as the numbers and codes that power-grid-model-io expects.

It takes a number without a unit as SI, and leaves a column with any text in it unscaled. So
units, numbers and words are all checked here.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...cells import SWITCH_WORDS, UNREADABLE, as_arrow, cell_text, to_codes, to_numbers
from ...errors import Finding, InputError
from ...source import SourceTable
from ...tables.declaration import IN_SERVICE
from ..decimals import settle_decimals
from ..records import Floats, Records
from .languages import Language
from .mapping import Mapping
from .sheets import Sheet

_TAP_SIZE = r"(Tap size|Trapgrootte)( .)?"
_TAP_POSITION = r"(Tap( min| nom| max)?|Trap(stand|min|nom|max))( .)?"
# The SI unit of each column of numbers, and whether the export must state the unit.
_QUANTITIES = (
    (r"Uref|R/X|Z0/Z1|(Inverter\.)?cos phi|Simultaneity|Gelijktijdigheid", "one", False),
    (r"uk.*|Scaling|Schaling", "one", True),
    (rf"U.*|{_TAP_SIZE}", "V", True),
    (r"(.*\.)?P(|k.*|o|nul|nom|ref)", "W", True),
    (r"(.*\.)?Q", "VAR", True),
    (r'(.*\.)?S(nom\d?|k"nom)', "VA", True),
    (r"[RX](|0|c|[ea]\d)", "ohm", False),
    (r"C0?", "F", True),
    (r"I(nom'?|o|nul)", "A", False),
    (r"Wind speed|Windsnelheid", "m/s", False),
    (_TAP_POSITION, None, False),
)
_PER_PERCENT = {"%": 1, "‰": 10}


def frame(name: str, sheet: Sheet, mapping: Mapping, language: Language) -> pd.DataFrame:
    records, columns = sheet.records, {}
    for names in sheet.needed:
        column = next((column for column in names if column in records), None)
        if column is None:
            problem, remedy = f"has no column {' or '.join(names)}", "Export it with all columns"
            raise InputError(Finding(problem, remedy, code="missing_column", file=sheet.file))
        kind = next((row for row in _QUANTITIES if re.fullmatch(row[0], column)), None)
        if words := mapping.words(name, column):
            columns[column, ""] = pd.Series(_codes(records, column, words))
        elif column == language.control:
            columns[column, ""] = pd.Series(_is_regulating(records, column))
        elif kind:
            unit, numbers = sheet.units.get(column, ""), _numbers(sheet, column, kind[1])
            if np.any(np.abs(numbers) > 0):
                _check_unit(sheet, column, mapping, *kind[1:])
            columns[column, unit if mapping.quantity(unit) else ""] = numbers
        else:
            cells = records.columns[column]
            columns[column, ""] = pd.Series([np.nan if cell is None else cell for cell in cells])
    _check_taps(records, {column: cells for (column, _), cells in columns.items()})
    return pd.DataFrame(columns)


def _check_taps(records: Records, columns: dict[str, Any]) -> None:
    """Positions become integers of 8 bits, in which a blank would be 0 and 1.5 would be 1."""
    sizes = [np.abs(cells) > 0 for name, cells in columns.items() if re.fullmatch(_TAP_SIZE, name)]
    for name, cells in columns.items():
        if sizes and re.fullmatch(_TAP_POSITION, name):
            records.refuse(sizes[0] & np.isnan(cells), "is blank", "Give the position", name)
            odd = sizes[0] & ~np.isin(cells, np.arange(-127, 128))
            records.refuse(odd, "is no tap position", "Give a whole number up to 127", name)


def _check_unit(
    sheet: Sheet, column: str, mapping: Mapping, quantity: str | None, is_required: bool
) -> None:
    unit = sheet.units.get(column, "")
    # A panel's peak power is in Wp.
    if (mapping.quantity(unit) or "?").removesuffix("p") == quantity or not (unit or is_required):
        return
    problem = "is not a unit of this column" if unit else "has no unit"
    remedy = (
        f"Write {' or '.join(mapping.units(quantity))} below its name" if quantity else "Clear it"
    )
    place = sheet.file, sheet.unit_row, column
    raise InputError(Finding(problem, remedy, "error", "unit", *place, unit or None))


def _numbers(sheet: Sheet, column: str, quantity: str | None) -> Floats:
    """Text and percentages are read as in our own tables."""
    records, unit = sheet.records, sheet.units.get(column, "")
    cells = list(records.columns[column])
    spelt = [at for at, cell in enumerate(cells) if type(cell) not in (int, float, type(None))]
    if spelt:
        table, doubts = SourceTable(sheet.file, len(spelt), {}, records.rows[spelt]), []
        texts = {column: as_arrow([cell_text(cells[at]) for at in spelt])}
        settled = settle_decimals(table, texts, "", None, doubts)[column]
        if doubts:
            raise InputError([replace(doubt, remedy="Type it as a number") for doubt in doubts])
        percent_as = "%" if unit in _PER_PERCENT else "p.u." if quantity == "one" else None
        numbers = to_numbers(settled, percent_as)
        numbers = np.where(np.isinf(to_numbers(settled)), _PER_PERCENT.get(unit, 1), 1) * numbers
        for at, number in zip(spelt, numbers.tolist(), strict=True):
            cells[at] = cell_text(cells[at]) if np.isinf(number) else number
    return replace(records, columns={column: cells}).number(column)


def _codes(records: Records, column: str, words: list[Any]) -> list[Any]:
    known = {str(word).casefold(): word for word in words} | {word: word for word in words}
    if "in" in known:
        opened = known.get("off", "uit")
        known |= {word: "in" if closed else opened for word, closed in SWITCH_WORDS.items()}
    cells = records.columns[column]
    codes = [known.get(cell.casefold() if isinstance(cell, str) else cell) for cell in cells]
    remedy = f"Use one of: {', '.join(map(str, words))}"
    blank = np.array([cell is None for cell in cells])
    records.refuse(blank, "is blank", remedy, column)
    records.refuse(
        np.array([code is None for code in codes]), "is not a known word", remedy, column
    )
    return codes


def _is_regulating(records: Records, column: str) -> Any:
    """The mapping takes all but 0 for yes, even a blank. A control may be switched off too."""
    acts = np.ones(len(records), np.bool_)
    for name in ("Own control" if "Own control" in records else column, "State", "At"):
        if name in records:
            cells = [cell_text(cell) for cell in records.columns[name]]
            codes = to_codes(as_arrow(cells), IN_SERVICE)
            records.refuse(
                acts & (codes == UNREADABLE), "is neither on nor off", "Use 1 or 0", name
            )
            acts &= codes == 1
    return acts
