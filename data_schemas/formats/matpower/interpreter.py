"""The statements of a case file: assignments, and `if`. Nothing in the file is ever run."""

from dataclasses import dataclass

import numpy as np

from .columns import CONSTANTS, INDEX_FUNCTIONS
from .expressions import MAX_NESTING, Expressions, Matrix
from .scanner import Scanner

_ENDS_STATEMENT = (";", ",", "\n", "eof")
_ENDS_BLOCK = ("end", "endif", "endfunction", "else", "elseif")
_OPENS_BLOCK = ("if", "for", "parfor", "while", "switch", "try")


@dataclass(frozen=True)
class Fields:
    """The fields of the case, and for a matrix the line on which each row was written.

    A file without lines numbers the rows instead, and has "row" as its `row_word`.
    """

    values: dict[str, Matrix | str | None]
    row_lines: dict[str, list[int]]
    row_word: str = "line"


def interpret(text: str, file: str) -> Fields:
    with np.errstate(all="ignore"):
        return _Interpreter(Scanner(text, file)).case()


class _Interpreter(Expressions):
    """Works through a file's statements, and gathers what they assign."""

    def __init__(self, scanner: Scanner) -> None:
        super().__init__(scanner)
        self._lines: dict[str, list[int]] = {}
        self._results: list[str] = []
        self._returned = False

    def case(self) -> Fields:
        scanner = self.scanner
        self._skip_empty()
        prefix = self._header() if scanner.token.text == "function" else "mpc."
        self._block(0)
        if not self._returned:
            if scanner.token.text in ("end", "endfunction"):
                scanner.advance()
                self._skip_empty()
            scanner.expect("eof")
        names = {name.removeprefix(prefix): name for name in self.variables}
        names = {field: name for field, name in names.items() if name == prefix + field}
        if self._results:
            names = {field: name for field, name in names.items() if name in self._results}
        return Fields(
            {field: self.variables[name] for field, name in names.items()},
            {field: self._lines[name] for field, name in names.items()},
        )

    def _header(self) -> str:
        """Return what the names of the case's fields start with."""
        scanner = self.scanner
        scanner.advance()
        results = self._names() if scanner.token.kind == "[" else [scanner.expect("name").text]
        scanner.expect("=")
        while scanner.token.kind not in (";", "\n", "eof"):
            scanner.advance()
        # Format version 1 returns the matrices one by one.
        self._results = results if len(results) > 1 else []
        return "" if self._results else f"{results[0]}."

    def _skip_empty(self) -> None:
        while self.scanner.token.kind in (";", ",", "\n"):
            self.scanner.advance()

    def _block(self, depth: int) -> None:
        scanner = self.scanner
        self._skip_empty()
        while scanner.token.kind != "eof" and scanner.token.text not in _ENDS_BLOCK:
            if scanner.token.text == "if":
                self._if(depth + 1)
            elif scanner.token.text == "return":
                self._returned = True
            else:
                self._statement()
            if self._returned:
                return
            if scanner.token.kind not in _ENDS_STATEMENT:
                scanner.unexpected()
            self._skip_empty()

    def _if(self, depth: int) -> None:
        scanner, taken = self.scanner, False
        if depth > MAX_NESTING:
            scanner.fail(f"it is nested more than {MAX_NESTING} deep")
        while not self._returned and (word := scanner.expect("name").text) not in ("end", "endif"):
            holds = not taken
            if holds and word != "else":
                condition = self.numeric(self.expression())
                holds = condition.size > 0 and bool(condition.all())
            if holds:
                taken = True
                self._block(depth)
            else:
                self._skip_block()

    def _skip_block(self) -> None:
        scanner, blocks, brackets = self.scanner, 0, 0
        while blocks or brackets or scanner.token.text not in _ENDS_BLOCK:
            if scanner.token.kind == "eof":
                scanner.unexpected()
            text = scanner.advance().text
            brackets += (text in ("(", "[", "{")) - (text in (")", "]", "}"))
            if not brackets:
                blocks += (text in _OPENS_BLOCK) - (text.startswith("end") and text in _ENDS_BLOCK)

    def _statement(self) -> None:
        scanner, line = self.scanner, self.scanner.token.line
        if scanner.token.kind == "[":
            return self._column_numbers()
        name = self.dotted_name()
        if name == "define_constants":
            for constant, number in CONSTANTS.items():
                self._set(constant, np.full((1, 1), float(number)), [line])
        elif scanner.accept("="):
            self.row_lines = []
            value = self.expression()
            rows = len(value) if isinstance(value, np.ndarray) else 1
            self._set(name, value, self.row_lines if len(self.row_lines) == rows else [line] * rows)
        elif scanner.token.kind == "(" and name in self.variables:
            self._assign_part(name)
        else:
            scanner.fail("only assignments and `if` are supported", line)

    def _set(self, name: str, value: Matrix | str | None, lines: list[int]) -> None:
        self.variables[name], self._lines[name] = value, lines

    def _assign_part(self, name: str) -> None:
        # A copy, since another variable may hold the same array.
        matrix = self.numeric(self.variables[name]).astype(float)
        self.spend(matrix.size / 100)
        index = self.subscripts(matrix)
        self.scanner.expect("=")
        value, part = self.numeric(self.expression()), matrix[index]
        if value.size != 1:
            if value.squeeze().shape != part.squeeze().shape:
                self.scanner.fail("the two sides differ in shape")
            value = value.reshape(part.shape)
        matrix[index] = value
        self.variables[name] = matrix

    def _names(self) -> list[str]:
        scanner, names = self.scanner, []
        scanner.expect("[")
        while not scanner.accept("]"):
            names.append("~" if scanner.accept("~") else scanner.expect("name").text)
            scanner.accept(",")
        return names

    def _column_numbers(self) -> None:
        """Interpret a statement such as `[PQ, PV, ...] = idx_bus`."""
        scanner, names = self.scanner, self._names()
        scanner.expect("=")
        function = scanner.expect("name")
        results = INDEX_FUNCTIONS.get(function.text, "").split()
        if not 0 < len(names) <= len(results):
            scanner.fail(f"{function.text[:40]} does not give these results", function.line)
        if scanner.accept("("):
            scanner.expect(")")
        for name, result in zip(names, results, strict=False):
            self._set(name, np.full((1, 1), float(CONSTANTS[result])), [function.line])
