"""Making one of our columns from the user's, by a rule.

A cell that a rule cannot handle is passed on as text, so that validation reports it with its row.
"""

from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ...arrow import chunks, pc, to_mask
from ...cells import cell_text, text_column, to_numbers
from ...tables import Column
from . import units
from .formula import PLACEHOLDER, parse_formula
from .spec import Rule

Cells = Callable[[str], Any]


def apply_rule(rule: Rule, column: Column, cells: Cells, length: int) -> Any:
    """Return the column as an Arrow array. `cells` gives the user's columns by name."""
    if rule.column is not None:
        values = cells(rule.column)
    elif rule.text is not None:
        values = _filled_in(rule.text, cells, length)
    elif rule.formula is not None:
        values = _calculated(rule.formula, cells, length)
    else:
        values = pa.repeat(_scalar(rule.value), length)
    if rule.before is not None:
        values = pc.list_element(
            pc.split_pattern(text_column(values), rule.before, max_splits=1), 0
        )
    if rule.values is not None:
        values = _translated(text_column(values), rule.values, rule.otherwise)
    if rule.blank is not None:
        values = text_column(values).fill_null(_scalar(rule.blank))
    if rule.unit or rule.unit_column or rule.scale != 1:
        values = _converted(values, rule, column.unit, cells)
    return values


def word_rows(cells: Any, words: Iterable[str]) -> Any:
    """Return which of the words each cell is, whatever its case, or null. A blank is ""."""
    wanted = pc.utf8_lower(pa.array([word.strip() for word in words], pa.string()))
    return pc.index_in(pc.utf8_lower(text_column(cells).fill_null("")), wanted)


def _scalar(cell: Any) -> Any:
    return pa.scalar(cell_text(cell), pa.string())


def _filled_in(template: str, cells: Cells, length: int) -> Any:
    parts = [
        text_column(cells(part)) if place % 2 else part
        for place, part in enumerate(PLACEHOLDER.split(template))
    ]
    if len(parts) == 1:
        return pa.repeat(_scalar(template), length)
    return pc.binary_join_element_wise(*parts, "")


def _numbers(values: Any, unit: str | None = "p.u.") -> NDArray[np.float64]:
    return np.concatenate([np.empty(0), *(to_numbers(chunk, unit) for chunk in chunks(values))])


def _in_unit(values: Any, rule: Rule, unit: str) -> NDArray[np.float64]:
    """Return the scaled numbers. Unless the rule calculates, 2.5% is read in the given unit."""
    if rule.calculates:
        return _numbers(values) * rule.scale
    same = (name for name in ("%", "p.u.") if units.factor(unit, name) == 1)
    return _numbers(values, next(same, None)).copy()


def _calculated(formula: str, cells: Cells, length: int) -> Any:
    inputs = {name: _numbers(cells(name)) for name in PLACEHOLDER.findall(formula)}
    with np.errstate(all="ignore"):
        result = np.full(length, parse_formula(formula)(inputs), np.float64)
    blank = np.zeros(length, np.bool_)
    for numbers in inputs.values():
        blank |= np.isnan(numbers)
    values = _with_text(pa.array(result), ~np.isfinite(result) & ~blank, f"result of {formula}")
    for name, numbers in inputs.items():
        if (unreadable := np.isinf(numbers)).any():
            values = _with_text(values, unreadable, text_column(cells(name)))
    return values


def _with_text(values: Any, where: NDArray[np.bool_], text: Any) -> Any:
    return pc.if_else(where, text, text_column(values)) if where.any() else values


def _translated(text: Any, words: dict[str, Any], otherwise: Any) -> Any:
    rows = word_rows(text, words)
    meanings = pa.array([cell_text(meaning) for meaning in words.values()], pa.string())
    return pc.coalesce(meanings.take(rows), text if otherwise is None else _scalar(otherwise))


def _converted(values: Any, rule: Rule, unit: str, cells: Cells) -> Any:
    numbers = _in_unit(values, rule, rule.unit or "p.u.")
    unreadable = ~np.isfinite(numbers) & ~np.isnan(_numbers(values))
    if rule.unit_column is None:
        factor = units.factor(rule.unit, unit) if rule.unit else None
        converted = pa.array(_times(numbers, factor or Fraction(1)))
        return (
            _with_text(converted, unreadable, text_column(values))
            if unreadable.any()
            else converted
        )
    given = text_column(cells(rule.unit_column))
    known = np.isnan(numbers)
    for name in given.drop_null().unique().to_pylist():
        if (factor := units.factor(name, unit)) is not None:
            rows = to_mask(pc.equal(given, name))
            numbers[rows] = _times(_in_unit(values.filter(rows), rule, name), factor)
            unreadable |= rows & np.isinf(numbers)
            known |= rows
    if known.all() and not unreadable.any():
        return pa.array(numbers)
    spelt = pc.binary_join_element_wise(text_column(values), given.fill_null("without a unit"), " ")
    return _with_text(pa.array(numbers), unreadable | ~known, spelt)


def _times(numbers: NDArray[np.float64], factor: Fraction) -> NDArray[np.float64]:
    # Dividing by 1000 turns 135 m into the same number as 0.135; multiplying by 0.001 may not.
    with np.errstate(over="ignore"):
        return numbers * float(factor.numerator) / float(factor.denominator)
