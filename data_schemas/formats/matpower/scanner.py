"""The tokens of a MATLAB file, read one at a time."""

import re
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError

_SPACE = re.compile(r"(?:[ \t\xa0\f]+|\.\.\.[^\n]*\n?|[%#][^\n]*)*+")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:\.(?![*/^]|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)"
    r"|(?P<name>[A-Za-z][A-Za-z0-9_]*)"
    r"|(?P<symbol>\.[*/^]|[=~<>]=|&&|\|\||[\s\S])"
)
_TEXT = re.compile(r"'(?:[^'\n]|'')*+'|\"(?:[^\"\n]|\"\")*+\"")
_PLAIN_ROW = re.compile(r"([-+0-9.eE \t,;InfNa]*+)(?:(\])|(?:%[^\n]*+)?\n)")


@dataclass(frozen=True)
class Token:
    """`kind` is number, name, text or eof, or else the symbol itself."""

    kind: str
    text: str
    start: int
    end: int
    line: int
    spaced: bool


class Scanner:
    """A place in the text, with the `token` that stands there."""

    def __init__(self, text: str, file: str) -> None:
        self.text = _without_block_comments(text.replace("\r\n", "\n").replace("\r", "\n"))
        self.file = file
        self.token = Token("\n", "", 0, 0, 1, False)
        self._line = 1
        self.advance()

    def advance(self) -> Token:
        """Return the current token, and move to the next."""
        last = self.token
        space = _SPACE.match(self.text, last.end)
        start = space.end() if space else last.end
        self._line += self.text.count("\n", last.start, start)
        spaced = start > last.end
        transposes = not spaced and last.kind in ("name", "number", ")", "]", "}", "'")
        if not transposes and (match := _TEXT.match(self.text, start)):
            kind = "text"
        elif match := _TOKEN.match(self.text, start):
            kind = match[0] if match.lastgroup == "symbol" else str(match.lastgroup)
        else:
            self.token = Token("eof", "", start, start, self._line, spaced)
            return last
        self.token = Token(kind, match[0], start, match.end(), self._line, spaced)
        return last

    def accept(self, kind: str) -> bool:
        found = self.token.kind == kind
        if found:
            self.advance()
        return found

    def expect(self, kind: str) -> Token:
        if self.token.kind != kind:
            self.unexpected()
        return self.advance()

    def starts_element(self) -> bool:
        """Whether this sign starts a new element of a matrix, as in [1 -2] but not [1 - 2]."""
        token = self.token
        return token.spaced and not self.text[token.end : token.end + 1].isspace()

    def plain_matrix(self) -> tuple[NDArray[np.float64], list[int]] | None:
        """At `[`, read a matrix of plain numbers and the line of each row, if that is what it is.

        Nearly all of a case is such matrices, and this is ten times as fast as tokens are.
        """
        position, line = self.token.end, self._line
        cells: list[str] = []
        lines: list[int] = []
        width = 0
        while match := _PLAIN_ROW.match(self.text, position):
            for row in match[1].replace(",", " ").split(";"):
                if not (numbers := row.split()):
                    continue
                if len(numbers) != (width := width or len(numbers)):
                    return None
                cells += numbers
                lines.append(line)
            position, line = match.end(), line + 1
            if match[2]:
                try:
                    values = np.array(cells, np.float64).reshape(len(lines), width)
                except ValueError:
                    return None
                self.token = Token("]", "]", self.token.start, position, self._line, False)
                self.advance()
                return values, lines
        return None

    def unexpected(self) -> NoReturn:
        shown = {"eof": "the file ends", "\n": "the line ends"}.get(self.token.kind)
        self.fail(f"{shown} too early" if shown else f"{self.token.text[:40]!r} is not expected")

    def fail(self, problem: str, line: int | None = None) -> NoReturn:
        line = line or self.token.line
        statement = self.text.split("\n", line)[line - 1].strip()[:80]
        raise InputError(
            f"{self.file}, line {line}: cannot interpret {statement!r}: {problem}. "
            "Correct it, or load the case in MATPOWER and write it again with savecase."
        )


def _without_block_comments(text: str) -> str:
    if "%{" not in text:
        return text
    lines, depth = text.split("\n"), 0
    for index, line in enumerate(lines):
        depth += line.strip() == "%{"
        if depth:
            depth -= line.strip() == "%}"
            lines[index] = ""
    return "\n".join(lines)
