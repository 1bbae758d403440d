"""A kernel's arguments as machine words, and the signature that names their kinds.

In a signature an array is (dtype, dimensions, is contiguous), a tuple is (class, signature), and a
number is its Python type.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

# The words of each kind of number, for `struct`. An array is one word: its object's address.
_FORMATS = {bool: "q", int: "q", float: "d", complex: "dd"}
# The words of NumPy's array object, which follow the header that every Python object has.
DATA, DIMENSIONS, SHAPE, STRIDES = (object.__basicsize__ // 8 + field for field in range(4))


def flatten(values: tuple, words: list[Any]) -> tuple:
    """Add the values to `words`, and return their signature."""
    kinds: list[Any] = []
    for value in values:
        if type(value) is np.ndarray:
            words.append(id(value))
            kinds.append((value.dtype, value.ndim, value.flags.c_contiguous))
        elif isinstance(value, tuple):
            kinds.append((type(value), flatten(value, words)))
        else:
            number = value.item() if isinstance(value, np.generic) else value
            if type(number) not in _FORMATS:
                raise TypeError(f"A kernel takes no {type(value).__name__}.")
            words += (number.real, number.imag) if type(number) is complex else (number,)
            kinds.append(type(number))
    return tuple(kinds)


def formats(signature: tuple) -> Iterator[str]:
    """Yield the `struct` format of each argument's words."""
    for kind in signature:
        if isinstance(kind, type):
            yield _FORMATS[kind]
        else:
            yield from formats(kind[1]) if len(kind) == 2 else "Q"


def describe(kind: Any) -> str:
    """Return a signature as text that is the same in every process."""
    if isinstance(kind, tuple):
        return f"({','.join(map(describe, kind))})"
    return kind.str if isinstance(kind, np.dtype) else str(getattr(kind, "_fields", kind))


def converted(value: Any, convert: Callable[[Any], Any]) -> Any:
    """Return a value with each array and number in it converted, and its tuples' classes kept."""
    if not isinstance(value, tuple):
        return convert(value)
    return tuple.__new__(type(value), [converted(member, convert) for member in value])
