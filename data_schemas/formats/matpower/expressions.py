"""The arithmetic that case files use, on real matrices. Anything else is refused."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .scanner import Scanner

MAX_NESTING = 40
Matrix = NDArray[Any]

_FUNCTIONS: dict[str, Callable[[Matrix], Matrix]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "isinf": np.isinf,
    "isnan": np.isnan,
    "find": lambda m: (np.flatnonzero(m.T) + 1.0).reshape((1, -1) if len(m) == 1 else (-1, 1)),
}
_NAMED = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_NAMED |= {"true": True, "false": False}

_RANGE, _SIGN = 6, 9
_OPERATORS: dict[str, tuple[int, Any]] = {
    "||": (1, np.logical_or),
    "&&": (2, np.logical_and),
    "|": (3, np.logical_or),
    "&": (4, np.logical_and),
    "==": (5, np.equal),
    "~=": (5, np.not_equal),
    "<": (5, np.less),
    "<=": (5, np.less_equal),
    ">": (5, np.greater),
    ">=": (5, np.greater_equal),
    ":": (_RANGE, None),
    "+": (7, np.add),
    "-": (7, np.subtract),
    "*": (8, np.multiply),
    ".*": (8, np.multiply),
    "/": (8, np.divide),
    "./": (8, np.divide),
    "^": (10, np.power),
    ".^": (10, np.power),
}


class Expressions:
    """Evaluates as it parses. Variables go by their dotted names, such as `mpc.bus`."""

    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner
        self.variables: dict[str, Matrix | str | None] = {}
        self.row_lines: list[int] = []
        self._depth = 0
        self._ends: list[int] = []
        # A short file must not be able to ask for much time or memory.
        self._numbers_left = 1_000_000 + 10 * len(scanner.text)

    def spend(self, numbers: float) -> None:
        self._numbers_left -= numbers
        if not self._numbers_left >= 0:
            self.scanner.fail("it computes far more numbers than the file holds")

    def numeric(self, value: object) -> Matrix:
        if not isinstance(value, np.ndarray):
            self.scanner.fail("it computes with something that is not a number")
        return value

    def dotted_name(self) -> str:
        parts = [self.scanner.expect("name").text]
        while self.scanner.accept("."):
            parts.append(self.scanner.expect("name").text)
        return ".".join(parts)

    def expression(self, above: int = 0, in_matrix: bool = False) -> Any:
        """Evaluate up to the first operator that binds no tighter than `above`."""
        scanner = self.scanner
        self._depth += 1
        if self._depth > MAX_NESTING:
            scanner.fail(f"it is nested more than {MAX_NESTING} deep")
        if scanner.token.kind in ("-", "+", "~"):
            sign = scanner.advance().kind
            value = self.numeric(self.expression(max(above, _SIGN), in_matrix))
            self.spend(value.size)
            value = value == 0 if sign == "~" else value * (-1.0 if sign == "-" else 1.0)
        else:
            value = self._operand(in_matrix)
        while (symbol := scanner.token.kind) in _OPERATORS and _OPERATORS[symbol][0] > above:
            if in_matrix and symbol in "+-" and scanner.starts_element():
                break
            scanner.advance()
            right = self.numeric(self.expression(_OPERATORS[symbol][0], in_matrix))
            if symbol == ":":
                value = self._range(self.numeric(value), right, in_matrix)
            else:
                value = self._apply(symbol, self.numeric(value), right)
        self._depth -= 1
        return value

    def subscripts(self, matrix: Matrix) -> tuple[Any, ...]:
        """At `(`, return the NumPy index of `matrix(rows, columns)`."""
        self.scanner.expect("(")
        rows = self._subscript(matrix.shape[0])
        if not self.scanner.accept(","):
            self.scanner.fail("a matrix needs a row and a column subscript here")
        columns = self._subscript(matrix.shape[1])
        self.spend(len(rows) * len(columns))
        self.scanner.expect(")")
        return np.ix_(rows, columns)

    def _subscript(self, length: int) -> Matrix:
        self.spend(length)
        if self.scanner.accept(":"):
            return np.arange(length)
        self._ends.append(length)
        chosen = self.numeric(self.expression()).ravel("F")
        self._ends.pop()
        if chosen.dtype == bool:
            chosen = np.flatnonzero(chosen) + 1
        if not np.all((chosen >= 1) & (chosen <= length) & (chosen == np.round(chosen))):
            self.scanner.fail(f"a subscript is not a whole number from 1 to {length}")
        return chosen.astype(np.intp) - 1

    def _apply(self, symbol: str, left: Matrix, right: Matrix) -> Matrix:
        one_left, one_right = left.size == 1, right.size == 1
        elementwise = {"*": one_left or one_right, "/": one_right, "^": one_left and one_right}
        if not elementwise.get(symbol, one_left or one_right or left.shape == right.shape):
            self.scanner.fail(f"{symbol} is not supported on matrices of these shapes")
        self.spend(max(left.size, right.size))
        return _OPERATORS[symbol][1](left.astype(float), right.astype(float))

    def _range(self, first: Matrix, last: Matrix, in_matrix: bool) -> Matrix:
        step = np.ones((1, 1))
        if self.scanner.accept(":"):
            step, last = last, self.numeric(self.expression(_RANGE, in_matrix))
        if not all(part.size == 1 and np.isfinite(part).all() for part in (first, step, last)):
            self.scanner.fail("a range needs single, finite numbers")
        start, stride, stop = (float(part.item()) for part in (first, step, last))
        count = max(np.floor((stop - start) / stride + 1e-10) + 1, 0) if stride else 0
        self.spend(count)
        return start + stride * np.arange(int(count))[np.newaxis]

    def _operand(self, in_matrix: bool) -> Any:
        scanner, kind = self.scanner, self.scanner.token.kind
        if kind == "number":
            value = np.full((1, 1), float(scanner.advance().text.lower().replace("d", "e")))
        elif kind == "text":
            value = scanner.advance().text[1:-1]
        elif kind == "name":
            value = self._named(in_matrix)
        elif kind == "[":
            value = self._matrix()
        elif kind == "{":
            value = self._skip_cells()
        else:
            scanner.expect("(")
            value = self.expression()
            scanner.expect(")")
        while scanner.accept("'"):
            value = self.numeric(value).T
        return value

    def _named(self, in_matrix: bool) -> Any:
        scanner, line = self.scanner, self.scanner.token.line
        name = self.dotted_name()
        called = scanner.token.kind == "(" and not (in_matrix and scanner.token.spaced)
        if name in self.variables:
            value = self.variables[name]
            return self.numeric(value)[self.subscripts(self.numeric(value))] if called else value
        if name == "end" and self._ends:
            return np.full((1, 1), float(self._ends[-1]))
        if name in _NAMED:
            return np.full((1, 1), _NAMED[name])
        if name not in _FUNCTIONS:
            scanner.fail(f"{name[:40]} is no variable, and no function that is supported", line)
        scanner.expect("(")
        argument = self.numeric(self.expression())
        scanner.expect(")")
        self.spend(argument.size)
        value = _FUNCTIONS[name](argument.astype(float))
        if name != "find" and np.any(np.isnan(value) & ~np.isnan(argument)):
            scanner.fail(f"{name} has no real value there", line)
        return value

    def _matrix(self) -> Matrix:
        scanner = self.scanner
        if plain := scanner.plain_matrix():
            values, self.row_lines = plain
            return values
        scanner.expect("[")
        blocks: list[Matrix] = []
        lines: list[int] = []
        while not scanner.accept("]"):
            line = scanner.token.line
            if scanner.accept(";") or scanner.accept("\n") or not (cells := self._row()):
                continue
            if len({len(cell) for cell in cells}) > 1:
                scanner.fail("its parts differ in height", line)
            blocks.append(np.hstack(cells))
            if (width := blocks[-1].shape[1]) != (first := blocks[0].shape[1]):
                scanner.fail(f"this row has {width} values and the first has {first}", line)
            lines += [line] * len(blocks[-1])
        self.row_lines = lines
        return np.vstack(blocks) if blocks else np.zeros((0, 0))

    def _row(self) -> list[Matrix]:
        scanner, cells = self.scanner, []
        while scanner.token.kind not in (";", "\n", "]"):
            cell = self.numeric(self.expression(in_matrix=True))
            self.spend(cell.size)
            if cell.size:
                cells.append(cell)
            ended = scanner.token.spaced or scanner.token.kind in (";", "\n", "]")
            if not scanner.accept(",") and not ended:
                scanner.unexpected()
        return cells

    def _skip_cells(self) -> None:
        """Pass over a cell array of names, which a load flow does not use."""
        self.scanner.expect("{")
        while not self.scanner.accept("}"):
            if self.scanner.token.kind not in ("text", "number", ",", ";", "\n", "-", "[", "]"):
                self.scanner.unexpected()
            self.scanner.advance()
