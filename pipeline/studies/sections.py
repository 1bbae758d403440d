"""A table of the study file. Reading it collects every mistake, so that one run names them all."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from ...data_schemas.errors import Finding, InputError
from ...data_schemas.spelling import in_other_unit, nearest

Default = TypeVar("Default")
SHOWN_CHARACTERS = 60
SHOWN_KEYS = 16
MOST_FINDINGS = 200


def suggest(name: str, known: Iterable[str], otherwise: str) -> str:
    meant = nearest(name, known, 0.7)
    return otherwise if meant is None else f"Write {meant!r} if you meant that"


class Section:
    """One table of a study file, whose keys are read by type and checked as they are read.

    A bad value is noted and read as the default. A key that nobody asks for is a mistake.
    """

    def __init__(self, values: Mapping[str, Any], file: str, folder: Path, name: str = "") -> None:
        self._values = {str(key): value for key, value in values.items() if value is not None}
        self._file, self._folder, self._name = file, folder, name
        self._known: dict[str, None] = {}
        self._children: dict[str, Section] = {}
        self._paths: dict[str, str | list[str]] = {}
        self._errors: dict[str, Finding] = {}

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def names(self) -> list[str]:
        return list(self._values)

    def was_read(self, key: str) -> bool:
        return key in self._known

    def forget(self, keys: Iterable[str]) -> None:
        """Stop suggesting keys that turned out not to belong here."""
        for key in keys:
            del self._known[key]

    def stop(self) -> NoReturn:
        """Give up on a file that is too large to read on."""
        raise InputError(list(self._errors.values()))

    def place(self, key: str = "") -> str:
        """Return where a key stands, as a Finding's `file`: "study.toml, key scenario[2].name"."""
        return f"{self._file}, key {path}" if (path := self._path(key)) else self._file

    def error(self, key: str, problem: str, remedy: str) -> None:
        """Note a mistake in a key, or with "" in the table itself. Only a key's first is kept."""
        self._known[key] = None
        self._errors.setdefault(key, Finding(problem, remedy, code="study", file=self.place(key)))

    def refuse(self, key: str, problem: str, remedy: str) -> None:
        """Note a mistake in a key's value, which the message quotes."""
        self.error(key, f"{_shown(self._values[key])} {problem}", remedy)

    def raw(self, key: str, required: bool = False) -> Any:
        self._known[key] = None
        if required and key not in self:
            self.error(key, "is missing", "Add it")
        return self._values.get(key)

    def number(
        self, key: str, default: Default, least: float = -math.inf, most: float = math.inf
    ) -> float | Default:
        value = self.raw(key)
        if value is None:
            return default
        if is_number(value) and least <= value <= most:
            return float(value)
        self.refuse(key, "cannot be used", f"Give a number{_span(least, most)}{_bare(value)}")
        return default

    def whole(
        self, key: str, default: Default, least: float = -math.inf, most: float = math.inf
    ) -> int | Default:
        value = self.raw(key)
        if value is None:
            return default
        if is_number(value) and value == int(value) and least <= value <= most:
            return int(value)
        self.refuse(key, "cannot be used", f"Give a whole number{_span(least, most)}{_bare(value)}")
        return default

    def flag(self, key: str, default: Default) -> bool | Default:
        value = self.raw(key)
        if isinstance(value, bool):
            return value
        if value is not None:
            self.refuse(key, "cannot be used", f"Write true or false{_bare(value)}")
        return default

    def text(self, key: str, default: Default, required: bool = False) -> str | Default:
        value = self.raw(key, required)
        if (text := _as_text(value)) is not None:
            return text
        if value is not None:
            self.refuse(key, "cannot be used", "Give some text, in quotes")
        return default

    def texts(self, key: str) -> tuple[str, ...]:
        """Return one text or a list of them. A whole number counts as its digits."""
        value = self.raw(key)
        if value is None:
            return ()
        texts = [_as_text(item) for item in (value if isinstance(value, list | tuple) else [value])]
        if not texts or None in texts:
            self.refuse(key, "cannot be used", 'Write it as "A", or as ["A", "B"]')
            return ()
        return tuple(dict.fromkeys(map(str, texts)))

    def choice(self, key: str, choices: Sequence[str]) -> str:
        """Return one of `choices`, of which the first is the default."""
        value = self.text(key, choices[0])
        if value in choices:
            return value
        remedy = suggest(value, choices, f"Choose from {', '.join(choices)}")
        self.refuse(key, "is not known", remedy)
        return choices[0]

    def path(self, key: str, required: bool = False) -> Path | None:
        """Return a file or folder that exists, relative to the study file."""
        value = self.raw(key, required)
        if path := None if value is None else self._existing(key, value):
            self._paths[key] = str(path)
        return path

    def paths(self, key: str, required: bool = False) -> tuple[Path, ...]:
        """Return one path or a list of them, and none if any is wrong."""
        value = self.raw(key, required)
        if not isinstance(value, list | tuple) or not value:
            return (path,) if (path := self.path(key)) else ()
        paths = [path for item in value if (path := self._existing(key, item))]
        self._paths[key] = list(map(str, paths))
        return tuple(paths) if len(paths) == len(value) else ()

    def table(self, key: str) -> "Section":
        """Return the table `[key]`, which is empty if it is absent."""
        value = self.raw(key)
        if value is not None and not isinstance(value, Mapping):
            self.error(key, "must be a table", f"Begin it with [{self._heading(key)}]")
        return self._child(value if isinstance(value, Mapping) else {}, key)

    def tables(self, key: str) -> "list[Section]":
        """Return the tables `[[key]]`, numbered from 1. A single `[key]` will do."""
        value = self.raw(key)
        items = [] if value is None else [value] if isinstance(value, Mapping) else value
        if not isinstance(items, list | tuple) or not all(isinstance(i, Mapping) for i in items):
            self.error(key, "must be tables", f"Begin each with [[{self._heading(key)}]]")
            return []
        return [self._child(item, f"{key}[{number}]") for number, item in enumerate(items, 1)]

    def as_json(self, key: str) -> Any:
        """Return a value that has been read, in a form that reads the same from any folder."""
        if key in self._paths:
            return self._paths[key]
        children = [c for name, c in self._children.items() if name.partition("[")[0] == key]
        tables = [{name: child.as_json(name) for name in child._values} for child in children]
        if tables:
            return tables[0] if key in self._children else tables
        return json.loads(json.dumps(self._values[key], default=_plain))

    def findings(self) -> list[Finding]:
        """Return the mistakes in this table and those in it, once everything has been read."""
        return list(islice(self._findings(()), MOST_FINDINGS))

    def _findings(self, outer: Sequence[str]) -> Iterator[Finding]:
        known = [key for key in self._known if key]
        for key in self._values:
            if key not in self._known:
                remedy = self._remedy(key, known, outer)
                yield Finding("is not known", remedy, code="study", file=self.place(key))
        yield from self._errors.values()
        for child in self._children.values():
            yield from child._findings(outer or known)

    def _existing(self, key: str, value: Any) -> Path | None:
        if not isinstance(value, Path) and not (isinstance(value, str) and value.strip()):
            self.refuse(key, "cannot be used", "Give a path, in quotes")
            return None
        try:
            path = (self._folder / Path(value).expanduser()).resolve()
            if path.exists():
                return path
            beside = [other.name for other in path.parent.glob("*")]
        except (OSError, RuntimeError, ValueError):
            path, beside = Path(), []
        remedy = suggest(path.name, beside, f"Paths count from {self._folder}")
        if isinstance(value, str) and not value.isprintable():
            remedy = "Write a path with forward slashes, or in single quotes"
        self.error(key, f"{_shown(str(value))} does not exist", remedy)
        return None

    def _remedy(self, key: str, known: list[str], outer: Sequence[str]) -> str:
        if key in outer:
            return "Move it to the top of the file, above the first heading in brackets"
        for child in self._children.values():
            if key in child._known:
                return f"Move it under the heading [{child._heading('')}]"
        if nearest(key, known, 0.7) is None and (other := in_other_unit(key, known)):
            return f"Write {other!r}, in that unit"
        listed = ", ".join(known[:SHOWN_KEYS]) + ", ..." * (len(known) > SHOWN_KEYS)
        return suggest(key, known, f"The keys here are {listed}")

    def _child(self, values: Mapping[str, Any], key: str) -> "Section":
        child = Section(values, self._file, self._folder, self._path(key))
        return self._children.setdefault(key, child)

    def _path(self, key: str) -> str:
        return ".".join(name for name in (self._name, key[:SHOWN_CHARACTERS]) if name)

    def _heading(self, key: str) -> str:
        return ".".join(name.partition("[")[0] for name in self._path(key).split("."))


def is_number(value: Any) -> bool:
    return bool(isinstance(value, Real)) and not isinstance(value, bool) and abs(value) < 1e300


def _plain(value: Any) -> Any:
    return value.item() if hasattr(value, "item") else getattr(value, "isoformat", value.__str__)()


def _as_text(value: Any) -> str | None:
    if isinstance(value, Integral) and not isinstance(value, bool):
        return str(value)
    return str(value) if isinstance(value, str) and value.strip() else None


def _shown(value: Any) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= SHOWN_CHARACTERS else f"{text[:SHOWN_CHARACTERS]}..."


def _span(least: float, most: float) -> str:
    if most < math.inf:
        return f" from {least:g} to {most:g}" if least > -math.inf else f" of {most:g} or less"
    return f" of {least:g} or more" if least > -math.inf else ""


def _bare(value: Any) -> str:
    return ", without quotes" if isinstance(value, str) else ""
