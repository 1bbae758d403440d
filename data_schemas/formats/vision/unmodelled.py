"""What in an export would change Vision's load flow, and is not followed."""

import numpy as np

from ...cells import SWITCH_WORDS
from ...errors import Finding
from ..records import Flags, Records
from .columns import lists_parts, unread
from .languages import Language
from .sheets import Sheet

_OFF = ("off", "uit", *(word for word, closed in SWITCH_WORDS.items() if not closed))
# Any other behaviour is one that the user can define, and whose shares the export does not hold.
_PLAIN_BEHAVIOURS = ("constant", "default")


def check_modelled(sheets: dict[str, Sheet], language: Language) -> None:
    """Refuse it or warn of it by name, in the elements that are switched on."""
    for name, sheet in sheets.items():
        records, state = sheet.records, language.switch_state.casefold()
        states = [column for column in records.columns if state in column.casefold()]
        off = [[word.casefold() in _OFF for word in records.text(column)] for column in states]
        on = ~np.all(off, axis=0) if states else np.ones(len(records), bool)
        if sheet.needed:
            _refuse_settings(records, on, name == language.generators, language)
            _warn_of_test_power(records, language)
            _warn_of_columns(sheet, on, language)
        elif states:
            remedy = "Switch it off, or replace it by a load or generator"
            records.refuse(on, "this kind of element is not modelled", remedy)
        elif not lists_parts(name):
            records.findings.append(
                Finding("is not used", "", "warning", "unused_table", sheet.file)
            )


def _refuse_settings(records: Records, on: Flags, is_generator: bool, language: Language) -> None:
    for column in records.columns:
        if column.startswith(language.phase_shift):
            shifted = on & (records.number(column, 0) != 0)
            records.refuse(shifted, "is a shift that is not read", "Use 0", column)
    if language.subnumber in records and language.number in records:
        several = on & (records.number(language.number, 1) != 1)
        remedy = "Give each unit a row, or the total power in one"
        records.refuse(several, "is a count that is not read", remedy, language.number)
    if is_generator:
        controls = records.text(language.control)
        other = np.array([bool(word) and "cos" not in word.lower() for word in controls])
        remedy = "Give the generator a fixed cos phi"
        records.refuse(on & other, "is a control that is not read", remedy, language.control)
    position, neutral = language.second_tap
    moved = on & (np.abs(records.number(position) - records.number(neutral)) > 0)
    records.refuse(moved, "is a second tap, which is not read", f"Use {neutral}", position)


def _warn_of_test_power(records: Records, language: Language) -> None:
    for first, second in ("12", "13", "23"):
        if (column := f"{language.test_power}{first}{second}") in records:
            smaller = np.minimum(records.number(f"Snom{first}"), records.number(f"Snom{second}"))
            records.warn(
                np.abs(records.number(column) - smaller) > 1e-6 * smaller,
                "is ignored: uk and Pk are taken to hold at the smaller rating of the pair",
                "Restate them at that rating",
                column,
                code="ignored",
            )


def _warn_of_columns(sheet: Sheet, on: Flags, language: Language) -> None:
    records = sheet.records
    followed = {name for names in sheet.needed for name in names} | {*language.columns}
    checked = language.phase_shift, f"{language.test_power}1", f"{language.test_power}2"
    for column, cells in records.columns.items():
        if column == language.behaviour and column in followed:
            words = (word.casefold().lstrip("~") for word in records.text(column))
            own = np.array([not word.startswith(_PLAIN_BEHAVIOURS) for word in words])
            _warn_once(records, on & own, column, "the load is taken as constant power")
        elif column in followed or column.startswith(checked) or column.endswith("GUID"):
            continue
        elif setting := unread(column):
            differs = np.array([not setting.is_default(cell) for cell in cells])
            _warn_once(records, on & differs, column, setting.instead)


def _warn_once(records: Records, where: Flags, column: str, instead: str) -> None:
    """Name the first row only, since a type's value stands in thousands."""
    count = np.count_nonzero(where)
    problem = f"is not followed: {instead}" + f" ({count:,} such rows)" * int(count > 1)
    records.warn(where & (np.cumsum(where) == 1), problem, "", column, code="ignored")
