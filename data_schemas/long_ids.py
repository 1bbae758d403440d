"""Ids that were held as floating-point numbers, and may have lost their last digits.

Every reader spells such an id with an exponent, as Excel itself does when it saves CSV. So it
equals no true id, and validation can tell it by its text.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arrow import matches, text_buffers

#: From here on, one 64-bit float stands for several whole numbers.
FIRST_INEXACT = 2**53
#: Excel replaces each digit after the fifteenth by 0 when a number is typed or opened.
FIRST_INEXACT_IN_EXCEL = 10**15
ROUNDED = "was saved as a number that is too long to keep all its digits"
KEEP_DIGITS = "Export the ids again from their source, as text"
# Excel shows, and saves in CSV, an exponent from twelve digits on.
_EXPONENT = r"(^|[^\w.,])\d([.,]\d+)?[eE]\+(1[1-9]|[2-9]\d)($|\W)|\d\.\d+e\+0[7-9]$"


def rounded_text(number: float) -> str:
    return np.format_float_scientific(number, trim="0")


def are_rounded(ids: Any) -> NDArray[np.bool_]:
    """Return which of these Arrow texts are spelt as a rounded number."""
    if len(ids):
        offsets, data = text_buffers(ids)
        if (data[offsets[0] : offsets[-1]] == ord("+")).any():
            return matches(ids, _EXPONENT)
    return np.zeros(len(ids), np.bool_)


def first_inexact_in_sheet(cells: Sequence[Any]) -> int:
    """Return the size from which the numbers in this column of a workbook cannot be trusted.

    A sixteenth digit other than 0 shows that a program wrote the column, and Excel cut nothing.
    """
    long = (abs(cell) for cell in cells if type(cell) in (float, int))
    kept = any(FIRST_INEXACT_IN_EXCEL <= size < FIRST_INEXACT and size % 10 for size in long)
    return FIRST_INEXACT if kept else FIRST_INEXACT_IN_EXCEL
