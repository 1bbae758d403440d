"""An array with what a store needs to know of it."""

from typing import Any, NamedTuple


class Variable(NamedTuple):
    """An array to store: NumPy numbers, or text as a list or as `PrefixedText`.

    `labels` are the meanings of the codes 0, 1, ...; a negative code is a blank. `packed` is worth
    its time for indices and repeated values, and not for the digits of a solution.
    """

    dimensions: tuple[str, ...]
    values: Any
    unit: str = ""
    labels: tuple[str, ...] = ()
    packed: bool = True
