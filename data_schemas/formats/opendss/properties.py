"""An object's properties, written anew with full names, and with files replaced by their data."""

from collections.abc import Iterator
from pathlib import Path

from ...errors import InputError
from . import allowed, files
from .engine import Engine
from .syntax import BadWord, Word

_NUMBER_LISTS = ("DoubleArray", "DoubleDArray", "DoubleVArray", "DoubleFArray", "IntegerArray")


def named(engine: Engine, kind: str, words: list[Word]) -> Iterator[Word]:
    """Give each word its property's full name. One without a name follows the one before."""
    names, number = engine.properties[kind], -1
    for word in words:
        number = names.number(word.name) if word.name else number + 1
        if number is None or number >= len(names.names):
            raise BadWord(word.name or word.value, f"is no property of a {kind}")
        yield word._replace(name=names.names[number])


def written(engine: Engine, kind: str, words: list[Word], folder: Path) -> str:
    """Return named words as text that names no file or program."""
    parts = []
    for word in words:
        try:
            parts += [f"{w.name}={w.written()}" for w in _screened(engine, kind, word, folder)]
        except ValueError as error:
            if isinstance(error, BadWord | InputError):
                raise
            raise BadWord(f"{word.name}={word.value}", str(error)) from None
    return " ".join(parts)


def _screened(engine: Engine, kind: str, word: Word, folder: Path) -> list[Word]:
    name, value = word.name, word.value
    if name in allowed.WITHHELD_PROPERTIES:
        return []
    if name in allowed.PROGRAM_PROPERTIES:
        if value.lower() == "none":
            return []
        problem = "names a program as its model, and none is run"
        raise BadWord(f"{name}={value}", problem, "Use a built-in model")
    if kind == "loadshape" and name == "action":
        return [Word(name, "normalize")] if value[0] in "nN" else []
    if name in allowed.FILE_PROPERTIES:
        raise ValueError("is a file, which only a load shape may be read from")
    if "=" not in value:
        return [word]
    if engine.types[kind, name] not in _NUMBER_LISTS:
        raise ValueError("holds an equals sign, but is no list of numbers")
    return [Word(name, " ".join(files.listed_numbers(folder, value)), True)]


def shape_lists(word: Word, folder: Path, with_hours: bool, wanted: int) -> dict[str, list[str]]:
    """Read a load shape's file. Without a fixed interval, each point starts with its hour."""
    if word.name not in allowed.FILE_PROPERTIES:
        return {word.name: files.listed_numbers(folder, word.value, wanted)}
    path = files.find(folder, word.value)
    names = ["hour"] * with_hours + ["mult"] + ["qmult"] * (word.name == "pqcsvfile")
    if word.name.endswith("csvfile"):
        rows = files.text_rows(path, wanted)
        return {name: files.numbers(path, rows, column) for column, name in enumerate(names)}
    values = files.binary_numbers(path, word.name)
    return {name: values[column :: len(names)] for column, name in enumerate(names)}
