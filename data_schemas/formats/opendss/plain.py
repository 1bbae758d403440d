"""Plain definitions, which are nearly all the lines of a large script, and need no rewriting.

A line is plain if it defines or continues an element or a code, in ASCII, with only `name=value`,
where the name is known to need no care and the value is a word or a list of words. Such a line can
name no file, program or variable. Any other line is taken apart word by word.
"""

import re
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from . import allowed, guards, settings
from .engine import Engine

_CLASSES = frozenset((*allowed.ELEMENTS, "linecode", "xfmrcode"))
# Only a word's first character can open a quote.
_WORD = r"[\w.+\-%#$][\w.+\-%#$*:/()<>&']*+"
_LIST = r"[\w.+\-][\w.+\-*/|, \t]*+"
_VALUE = rf"""{_WORD}|\( *{_LIST}\)|\[ *{_LIST}\]|"{_LIST}"|'{_LIST}'"""
_HEAD = re.compile(
    rf"""[ \t]*(?:new[ \t]+(?:object=)?("?)([a-z]+)\.({_WORD})\1|~|more)(?![^ \t])""", re.ASCII
)
# What is no pair comes out as one with an empty name.
_PAIRS = re.compile(rf"[ \t]*+(?:([\w%]++)[ \t]*+=[ \t]*+({_VALUE})[ \t]*+,?|.+)", re.ASCII | re.S)
_BUS = r"[\w+\-%#$][\w+\-%#$*:/]*+(?:\.[0-9]{1,3}+){0,33}+"
_IS_BUS = re.compile(_BUS).fullmatch
_IS_BUS_LIST = re.compile(rf"""[(\["'] *{_BUS}(?:(?: *, *| +){_BUS})*+ *[)\]"']""").fullmatch
_IS_SMALL_COUNT = re.compile("[1-3]").fullmatch
_IS_COUNT = re.compile("[1-9]").fullmatch

_Check = Callable[[str], object] | None


class Definition(NamedTuple):
    """`name` is empty where the line continues an object. `geometries` are those that it names."""

    kind: str
    name: str
    properties: str
    geometries: list[str]


def definition(engine: Engine, line: str, last_kind: str) -> Definition | None:
    """Return a line's parts in lower case, if it is plain."""
    # A comment sign within quotes leaves them open, and then the line is not plain.
    line = line.partition("!")[0].partition("//")[0].rstrip(" \t")
    if not (line.isascii() and (head := _HEAD.match(line := line.lower()))):
        return None
    kind, properties, geometries = head[2] or last_kind, line[head.end() :], []
    if kind not in _CLASSES:
        return None
    checks = _checks(engine, kind)
    for name, value in _PAIRS.findall(properties):
        if name not in checks:
            if name != "geometry" or kind != "line" or value[0] in "([\"'":
                return None
            geometries.append(value)
        elif (check := checks[name]) and not check(value):
            return None
    return Definition(kind, head[3] or "", properties, geometries)


@cache
def _checks(engine: Engine, kind: str) -> dict[str, _Check]:
    """Return each spelling of a plain property, with the test of its value if there is one."""
    careful = allowed.WITHHELD_PROPERTIES | allowed.PROGRAM_PROPERTIES | allowed.FILE_PROPERTIES
    return {
        spelling: _check(kind, name, engine.types[kind, name])
        for spelling, name in engine.properties[kind].spellings()
        if settings.is_listed(kind, name) and name not in careful and name not in guards.WATCHED
    }


def _check(kind: str, name: str, value_type: str) -> _Check:
    if value_type.startswith("Bus"):
        return _IS_BUS_LIST if value_type.startswith("Buses") else _IS_BUS
    if name in allowed.COUNTS:
        return _IS_SMALL_COUNT if kind in allowed.AT_MOST_THREE_PHASES else _IS_COUNT
    return None
