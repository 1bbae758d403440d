"""The files that a script names. We read them; OpenDSS never learns a path."""

import re
from pathlib import Path

import numpy as np

from ...limits import GIB, check_limit
from ..text import read_text, reading
from .syntax import BadWord, Word, is_yes, split_words

MAX_FILE_BYTES = GIB
_BINARY = {"dblfile": "<f8", "sngfile": "<f4"}
_NUMBERS = re.compile(r"(?:[+-]?+(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?+[0-9]++)?+\n)*+")
_SEMICOLON = re.compile(r"[0-9];[0-9+-]")
_GAP = re.compile(r"(?<=\S)[ \t]*+\n[ \t,]*+\n[\s,]*+\S")
# What opens a quote or a comment, or names a value.
_SIGNS = (*"([{\"'!=", "//")


def find(folder: Path, name: str, *suffixes: str) -> Path:
    """Find a path as Windows would: with either slash, and whatever the letter case."""
    for candidate in (name, *(name + suffix for suffix in suffixes)):
        path = folder
        with reading(folder):
            for part in Path(candidate.strip().replace("\\", "/")).parts:
                path = _child(path, part)
            if path.is_file() or (path.exists() and not suffixes):
                return path
    raise BadWord(name, f"is not found from {folder}", "Correct the path")


def _child(folder: Path, name: str) -> Path:
    if (folder / name).exists() or not folder.is_dir():
        return folder / name
    alike = sorted(path for path in folder.iterdir() if path.name.casefold() == name.casefold())
    if len(alike) > 1:
        problem = f"could be {' or '.join(path.name for path in alike)}"
        raise BadWord(name, problem, "Correct the path")
    return alike[0] if alike else folder / name


def text_rows(path: Path, wanted: int = 0) -> list[list[str]]:
    """Return the cells of each line that has any.

    With fewer than `wanted` such lines, an empty one among them is a missing number.
    """
    text = read_text(path, MAX_FILE_BYTES)
    if ";" in text and _SEMICOLON.search(text):
        raise BadWord(path.name, "has semicolons", "Save it with commas, and decimal points")
    if text.isascii() and not any(sign in text for sign in _SIGNS) and not _has_empty_cell(text):
        rows = list(filter(None, map(str.split, text.replace(",", " ").split("\n"))))
    else:
        rows = list(filter(None, map(_cells, text.split("\n"))))
    if len(rows) < wanted and (gap := _GAP.search(text)):
        row = text.count("\n", 0, gap.start()) + 2
        raise BadWord(path.name, f"has too few numbers, and its row {row} is empty", "Fill it in")
    return rows


def _cells(line: str) -> list[str]:
    line = line.strip()
    # An empty first cell ends the words, but the row counts if it has others.
    is_headless = line.startswith(",") and line.strip(", \t")
    return [""] if is_headless else [word.value for word in split_words(line)]


def _has_empty_cell(text: str) -> bool:
    packed = "\n" + text.replace(" ", "").replace("\t", "")
    return ",," in packed or "\n," in packed


def numbers(path: Path, rows: list[list[str]], column: int) -> list[str]:
    """Return a column, counted from 0."""
    cells = [row[column] if column < len(row) else "" for row in rows]
    # One search of the whole column is far quicker than one for each cell.
    lines = "\n".join([*cells, ""])
    if (good := _NUMBERS.match(lines)) and good.end() < len(lines):
        number = lines.count("\n", 0, good.end())
        raise ValueError(f"has {cells[number][:40]!r} for number {number + 1} of {path}")
    return cells


def binary_numbers(path: Path, kind: str) -> list[str]:
    with reading(path):
        if not path.is_file():
            raise ValueError("is not a regular file")
        check_limit(path, path.stat().st_size, MAX_FILE_BYTES, "bytes")
        data, dtype = path.read_bytes(), np.dtype(_BINARY[kind])
    values = np.frombuffer(data, dtype, len(data) // dtype.itemsize)
    if not np.isfinite(values).all():
        raise ValueError(f"has something that is not a number in {path}")
    return list(map(repr, values.tolist()))


def listed_numbers(folder: Path, reference: str, wanted: int = 0) -> list[str]:
    """Read the list that `file=a.csv column=2 header=yes`, `dblfile=` or `sngfile=` stands for."""
    first, *options = split_words(reference) or [Word("", "")]
    kind = first.name.lower()
    for binary in _BINARY:
        if kind and binary.startswith(kind):
            return binary_numbers(find(folder, first.value), binary)
    if kind != "file":
        raise ValueError("is neither a list nor a file of numbers")
    column, header = 1, False
    for option in options:
        if "column".startswith(option.name.lower()) and option.value.isdecimal():
            column = max(1, int(option.value[:9]))
        elif "header".startswith(option.name.lower()):
            header = is_yes(option.value)
        else:
            raise ValueError(f"has an unknown option {option.name[:40]!r}")
    path = find(folder, first.value)
    return numbers(path, text_rows(path, wanted + header)[header:], column - 1)
