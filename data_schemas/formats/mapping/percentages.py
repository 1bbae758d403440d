"""Cells such as 95% in a rule that calculates, where they count as 0.95 as in a spreadsheet."""

import re
from collections.abc import Iterator

import numpy as np

from ...arrow import is_text, matches
from ...cells import PERCENTAGE, as_arrow
from ...errors import Finding
from ...source import SourceTable
from . import units
from .formula import PLACEHOLDER
from .spec import Part, Rule

_HUNDRED = r"(?<![\d.])100(\.0*)?(?![\d.])"
_BY_HUNDRED = re.compile(rf"/\s*{_HUNDRED}|(?<![\d.])0?\.01(?!\d)")


def percentage_findings(part: Part, sheet: SourceTable, own: dict[str, str]) -> Iterator[Finding]:
    """Say how such cells count, and refuse a rule that was plainly written for 95."""
    for name, rule in part.rules.items():
        for column in dict.fromkeys(rule.inputs) if rule.calculates else ():
            cells = as_arrow(sheet.columns[own[column]]) if column in own else None
            if (
                cells is None
                or not is_text(cells)
                or not (found := matches(cells, PERCENTAGE)).any()
            ):
                continue
            index = int(np.argmax(found))
            is_wrong = _expects_percent(rule, part.schema.by_name[name].unit)
            yield Finding(
                f"counts as a fraction in the rule for {name}, as in a spreadsheet: 50% is 0.5",
                "Write the rule for a fraction, or save the cells as bare numbers" * is_wrong,
                "error" if is_wrong else "warning",
                "percentage",
                sheet.file,
                sheet.row(index),
                sheet.labels.get(own[column], column),
                cells[index].as_py(),
            )


def _expects_percent(rule: Rule, unit: str) -> bool:
    """Whether the rule divides by 100, or gives a percentage without multiplying by 100."""
    arithmetic = f"{PLACEHOLDER.sub('x', rule.formula or 'x')} * {rule.scale}"
    if _BY_HUNDRED.search(arithmetic):
        return True
    return units.factor(rule.unit or unit, "%") == 1 and not re.search(_HUNDRED, arithmetic)
