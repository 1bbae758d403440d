"""From a column as a reader gave it to the type in which the grid model holds it."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from .arrow import chunks, is_text, matches, pc, text_buffers, to_mask
from .long_ids import FIRST_INEXACT, rounded_text
from .tables import Column

BLANK, UNREADABLE = -1, -2
_YES = "true yes y t 1 1.0 1,0 on ja j aan waar ein wahr oui vrai"
_NO = "false no n f 0 0.0 0,0 off nee uit nein aus onwaar falsch non faux"
_FLAGS = {str(word): flag for flag, words in enumerate((_NO, _YES)) for word in words.split()}
SWITCH_WORDS = {
    **dict.fromkeys(("closed", "dicht", "gesloten", "geschlossen", "zu", "fermé", "ferme"), 1),
    **dict.fromkeys(("open", "geopend", "offen", "geöffnet", "ouvert"), 0),
}
_NO_VALUE = r"(?i)^(nan|null|none|na|n/a|\\N)$"
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
# French and German put a space, often one that does not break, before the sign.
PERCENT_SIGN = "[ \u00a0\u202f]?%"
PERCENTAGE = rf"^([+-]?(?:\d+\.?\d*|\.\d+)){PERCENT_SIGN}$"


def pieces(columns: Mapping[str, Any], name: str) -> Iterator[Any]:
    """Yield a column as Arrow arrays, without loading it whole where the reader can avoid that."""
    stream = getattr(columns, "pieces", None)
    yield from stream(name) if stream else chunks(as_arrow(columns[name]))


def as_arrow(values: Any) -> Any:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
        return pa.array(values)
    cells = values.tolist() if isinstance(values, np.ndarray) else list(values)
    cells = [None if isinstance(cell, float) and cell != cell else cell for cell in cells]
    try:
        if len({type(cell) for cell in cells} - {type(None)}) <= 1:
            return pa.array(cells)
    except (pa.ArrowException, OverflowError, UnicodeError):
        pass
    return pa.array([cell_text(cell) for cell in cells], pa.string())


def cell_text(cell: Any, first_inexact: int = FIRST_INEXACT) -> str | None:
    """Return any one cell as text. A whole number has no decimals, as a spreadsheet shows it.

    A float so large that it may have lost digits gets an exponent.
    """
    if cell is None:
        return None
    if type(cell) in (float, np.float64) and cell.is_integer():
        return str(int(cell)) if abs(cell) < first_inexact else rounded_text(cell)
    return str(cell).encode(errors="replace").decode()


def to_text(values: Any) -> Any:
    """Return trimmed text, with null for a blank."""
    if pa.types.is_dictionary(values.type):
        return to_text(values.dictionary).take(values.indices)
    if not is_text(values):
        values = _spelt_out(values)
    if _is_trimmed(values):
        return values
    values = pc.utf8_trim_whitespace(values)
    return pc.if_else(pc.equal(pc.binary_length(values), 0), pa.scalar(None, values.type), values)


def text_column(values: Any) -> Any:
    """Return a whole column, of any type and in any number of chunks, as trimmed text."""
    parts = [to_text(chunk).cast(pa.string()) for chunk in chunks(as_arrow(values)) if len(chunk)]
    return pa.chunked_array(parts, pa.string())


def _is_trimmed(text: Any) -> bool:
    """A quick look, which spares copying a clean column. It may say no of one that is."""
    if len(text) == text.null_count:
        return True
    offsets, data = text_buffers(text)
    if (empty := offsets[1:] == offsets[:-1]).any() and np.any(empty & to_mask(text.is_valid())):
        return False
    # As signed bytes, those beyond ASCII count as spaces too.
    used = data[offsets[0] : offsets[-1]].view(np.int8)
    if len(used) and used.min() > ord(" "):
        return True
    starts = np.subtract(offsets, offsets[0], dtype=np.intp)
    ends = (used.take(places, mode="clip") for places in (starts, starts - 1))
    return len(used) > 0 and all(bytes_.min() > ord(" ") for bytes_ in ends)


def _spelt_out(values: Any) -> Any:
    if pa.types.is_floating(values.type):
        numbers = values.cast(pa.float64()).to_numpy(zero_copy_only=False)
        blank = np.isnan(numbers)
        inexact = 2**24 if values.type == pa.float32() else FIRST_INEXACT
        if np.all(blank | (numbers == np.rint(numbers)) & (abs(numbers) < inexact)):
            whole = np.where(blank, 0, numbers).astype(np.int64)
            return pa.array(whole, mask=blank).cast(pa.string())
        texts = [None if x != x else cell_text(x, inexact) for x in numbers.tolist()]
        return pa.array(texts, pa.string())
    try:
        return values.cast(pa.string())
    except pa.ArrowException:
        return pa.array([cell_text(cell) for cell in values.to_pylist()], pa.string())


def to_numbers(values: Any, unit: str | None = None) -> NDArray[np.float64]:
    """Return numbers, with NaN for a blank and infinity for what is no number.

    The text 2.5% is 2.5 if `unit` is "%", 0.025 if it is "p.u.", and otherwise no number.
    """
    if pa.types.is_floating(values.type) or pa.types.is_integer(values.type):
        return values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    text = to_text(values)
    try:
        return text.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        readable = matches(text, _NUMBER)
    numbers = np.where(to_mask(text.is_null()) | matches(text, _NO_VALUE), np.nan, np.inf)
    numbers[readable] = text.filter(readable).cast(pa.float64()).to_numpy(zero_copy_only=False)
    if unit in ("%", "p.u.") and (signed := matches(text, PERCENTAGE)).any():
        # Moving the point in the text rounds once, where dividing by 100 would round twice.
        bare = r"\1" if unit == "%" else r"\1e-2"
        numbers[signed] = to_numbers(
            pc.replace_substring_regex(text.filter(signed), PERCENTAGE, bare)
        )
    return numbers


def number_unit(column: Column) -> str:
    """Return the unit for `to_numbers`. A share or ratio is per unit; a count or a tap is not."""
    return "p.u." if column.name.endswith(("share", "ratio", "factor")) else column.unit


def to_codes(values: Any, column: Column) -> NDArray[np.int8]:
    """Return the index among the choices, or 1 and 0 for yes and no; else BLANK or UNREADABLE."""
    if column.kind is bool and pa.types.is_boolean(values.type):
        return values.cast(pa.int8()).fill_null(BLANK).to_numpy()
    if column.kind is bool:
        words = _FLAGS | SWITCH_WORDS if column.name.endswith("closed") else _FLAGS
    else:
        words = {_plain(word): code for code, word in enumerate(column.choices)}
    encoded = to_text(values).dictionary_encode()
    known = [words.get(_plain(word), UNREADABLE) for word in encoded.dictionary.to_pylist()]
    return np.array([*known, BLANK], np.int8)[encoded.indices.fill_null(-1).to_numpy()]


def _plain(word: str) -> str:
    return re.sub(r"[\s_-]+", "_", word.lower())
