"""The words of a script, split as OpenDSS splits them."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

_QUOTES = {"(": ")", "[": "]", "{": "}", '"': '"', "'": "'"}
_BARE = re.compile(r"(?:[^ \t,=!/]|/(?!/))*")
_GAP = re.compile(r"[ \t]*([,=]?)[ \t]*")
_PLAIN = re.compile(r"[\w.+\-]+")


class BadWord(ValueError):
    """A word of a command, and what is wrong with it."""

    def __init__(self, word: str, problem: str, remedy: str = "Correct it") -> None:
        super().__init__(problem)
        self.word, self.remedy = word[:80], remedy


class Word(NamedTuple):
    """`name=value`, or a value alone. Only a quoted value may hold a list or a calculation."""

    name: str
    value: str
    quoted: bool = False

    def written(self) -> str:
        """Return the value so that OpenDSS reads it as this one value and no more."""
        if not self.quoted and _PLAIN.fullmatch(self.value):
            return self.value
        for start, end in _QUOTES.items():
            if end not in self.value:
                return f"{start}{self.value}{end}"
        raise ValueError("holds every kind of quote")


def split_words(line: str) -> list[Word]:
    """Return the words up to a comment. As in OpenDSS, an empty value ends them too."""
    found: list[Word] = []
    name = None
    for text, quoted, delimiter in _tokens(line):
        if name is None and delimiter == "=":
            name = text
        elif not text:
            break
        else:
            found.append(Word(name or "", text, quoted))
            name = None
    return found


def _tokens(line: str) -> Iterator[tuple[str, bool, str]]:
    at = len(line) - len(line.lstrip(" \t"))
    while at < len(line) and not line.startswith(("!", "//"), at):
        if quoted := line[at] in _QUOTES:
            end = line.find(_QUOTES[line[at]], at + 1)
            end = len(line) if end < 0 else end
            text, at = line[at + 1 : end], min(end + 1, len(line))
        else:
            text = _matched(_BARE, line, at)[0]
            at += len(text)
        gap = _matched(_GAP, line, at)
        at = gap.end()
        yield text, quoted, gap[1]


def _matched(pattern: re.Pattern[str], line: str, at: int) -> re.Match[str]:
    found = pattern.match(line, at)
    assert found is not None, "the pattern matches the empty text too"
    return found


def command_lines(text: str) -> Iterator[tuple[int, str]]:
    """Return the lines outside block comments, which take whole lines, with their numbers."""
    in_comment = False
    for number, line in enumerate(text.split("\n"), 1):
        in_comment = in_comment or line.lstrip().startswith("/*")
        if not in_comment:
            yield number, line
        elif "*/" in line:
            in_comment = False


class Names:
    """Names in their order. An abbreviation stands for the first name that starts with it."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = [name.lower() for name in names]
        self._numbers = {name: number for number, name in enumerate(self.names)}
        for number, name in enumerate(self.names):
            for length in range(1, len(name)):
                self._numbers.setdefault(name[:length], number)

    def number(self, word: str) -> int | None:
        return self._numbers.get(word.lower())

    def spellings(self) -> Iterator[tuple[str, str]]:
        """Return each word that stands for a name, with that name."""
        return ((word, self.names[number]) for word, number in self._numbers.items())

    def full(self, word: str) -> str | None:
        number = self.number(word)
        return None if number is None else self.names[number]


def words(text: str) -> frozenset[str]:
    return frozenset(text.split())


def is_yes(text: str) -> bool:
    return text[:1].lower() in ("y", "t")
