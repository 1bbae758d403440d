"""Running a script's definitions, and nothing else of it.

We follow the includes, fill in variables and spell out abbreviations, and then write commands of
our own from the allow-lists. Only a plain definition is handed to OpenDSS as it stands.
"""

import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from ...errors import Finding, InputError
from ..rows import Place
from ..text import read_text
from . import allowed, files, plain, properties, settings
from .engine import Engine
from .guards import Guards
from .options import Options
from .solutions import Solutions
from .syntax import BadWord, Word, command_lines, is_yes, split_words

_VARIABLE = re.compile(r"""(?<![^\s,=|(\[{"'.])@[^\s,=|)\]}"'.^]+""")
_CONTROL_CHARACTER = re.compile(r"[\x01-\x08\x0e-\x1f]")
_OTHER_SPACE = re.compile(r"[^\S \t]|\x00")
# A repeated group, or many repeats, can take a pattern for ever to match.
_SLOW_PATTERN = re.compile(r"\)[*+{]|(?:[*+{][^*+{]*){5}")


def _placed(error: ValueError, place: Place, line: str) -> InputError:
    """Return what is wrong with a line, at its place."""
    if isinstance(error, InputError):
        return error
    if isinstance(error, BadWord):
        return place.error(error.word, str(error), error.remedy)
    return place.error(line.strip()[:80], str(error), "Correct it")


class Script:
    """What a script has defined so far. `objects` holds, by class and name, where each began."""

    def __init__(self, engine: Engine, path: Path) -> None:
        self.engine, self.folder, self.place = engine, path.parent, Place(str(path), 1)
        self.findings: list[Finding] = []
        self._variables: dict[str, str] = {}
        self._including: list[Path] = []
        self._readings: Counter[Path] = Counter()
        self._forget()
        self._include(path)
        self._solutions.finish()
        self._check_lines()

    def _check_lines(self) -> None:
        for name in self._guards.lines():
            try:
                self._guards.check_line(name)
            except ValueError as error:
                raise _placed(error, self.objects["line"][name], name) from None

    def _forget(self) -> None:
        self._guards = Guards()
        self.objects: dict[str, dict[str, Place]] = {kind: {} for kind in self.engine.properties}
        # Of the objects that OpenDSS is not told of.
        self.disabled: set[tuple[str, str]] = set()
        self.base_kv: dict[str, float] = {}
        self.coordinates: dict[str, tuple[float, float]] = {}
        self.circuit = ""
        # The properties in use that `settings` does not list, with the values that were withheld.
        self.unlisted: dict[tuple[str, str], dict[str, str]] = {}
        self._solutions = Solutions(self.engine, self.findings, self._check_lines)
        self.options = Options(self.engine, self._solutions)
        self._kind = self._name = ""
        # Whether OpenDSS is still at that object. It takes ever longer to find one by its name.
        self._is_active = False

    def _include(self, path: Path) -> None:
        real = path.resolve()
        self._readings[real] += 1
        if real in self._including:
            raise BadWord(path.name, "includes itself", "Remove this line")
        if len(self._including) >= allowed.MAX_INCLUDE_DEPTH:
            problem = f"lies past the limit of {allowed.MAX_INCLUDE_DEPTH} nested includes"
            raise BadWord(path.name, problem, "Include it from the master file")
        if self._readings[real] > allowed.MAX_READINGS_OF_A_FILE:
            problem = f"is included past the limit of {allowed.MAX_READINGS_OF_A_FILE:,} times"
            raise BadWord(path.name, problem, "Include it once")
        self._including.append(real)
        self.folder = path.parent
        file = str(path)
        for number, line in command_lines(read_text(path, files.MAX_FILE_BYTES)):
            self.place = place = Place(file, number)
            try:
                if not (found := plain.definition(self.engine, line, self._kind)):
                    self._run(line)
                else:
                    self._define(*found)
            except ValueError as error:
                raise _placed(error, place, line) from None
        self._including.pop()

    def _define(self, kind: str, name: str, text: str, geometries: list[str]) -> None:
        self._solutions.catch_up()
        if name:
            self._add_object(kind, name)
        for geometry in geometries:
            self._guards.check(kind, self._name, Word("geometry", geometry), "")
        if name:
            self.engine.run(f"new {kind}.{name}{text}")
        else:
            self.engine.run(f"~{text}" if self._is_active else f"edit {self._target}{text}")
        self._is_active = True

    def _run(self, line: str) -> None:
        words = split_words(_OTHER_SPACE.sub(" ", line))
        if not words:
            return
        self._is_active = False
        if any(_CONTROL_CHARACTER.search(word.name + word.value) for word in words):
            raise ValueError("holds a control character")
        if "@" in line and self.engine.commands.full(words[0].value) not in allowed.IDLE_COMMANDS:
            words = [self._filled_in(word) for word in words]
        first, *rest = words
        if first.name:
            return self._assign(words)
        command = self.engine.commands.full(first.value)
        if command is None:
            raise BadWord(first.value, "is no OpenDSS command")
        if command in _COMMANDS:
            _COMMANDS[command](self, command, rest)
        elif command == "doscmd":
            self.findings.append(self.place.warning(first.value, "is not run", code="ignored"))
        elif command not in allowed.IDLE_COMMANDS:
            remedy = "Run the script in OpenDSS, `save circuit` there, and import the result"
            raise BadWord(command, "is a command that is not carried out", remedy)

    def _filled_in(self, word: Word) -> Word:
        def value_of(found: re.Match[str]) -> str:
            if found[0].lower() not in self._variables:
                raise BadWord(found[0], "has no value", "Define it with `var`")
            return self._variables[found[0].lower()]

        length = sum(len(value_of(found)) for found in _VARIABLE.finditer(word.value))
        if length > allowed.MAX_VARIABLE_CHARACTERS:
            limit = f"{allowed.MAX_VARIABLE_CHARACTERS:,}"
            raise BadWord(word.value, f"stands for more than the limit of {limit} characters")
        return word._replace(value=_VARIABLE.sub(value_of, word.value))

    def _define_variables(self, _: str, words: list[Word]) -> None:
        self._variables.update((word.name.lower(), word.value) for word in words if word.name)

    def _redirect(self, command: str, words: list[Word]) -> None:
        if not words:
            return
        folder = self.folder
        path = files.find(self.folder, words[0].value, ".dss")
        self._include(path)
        self.folder = path.parent if command == "compile" else folder

    def _change_folder(self, _: str, words: list[Word]) -> None:
        if words:
            self.folder = files.find(self.folder, words[0].value)

    def _clear(self, *_: object) -> None:
        self.engine.run("clear")
        self._forget()

    def _object(self, words: list[Word]) -> tuple[str, str]:
        """Return the class and name in the first word. The class is the last one if left out."""
        if not words or not "object".startswith(words[0].name.lower()):
            raise ValueError("does not start with an object, such as Line.name")
        kind, dot, name = words[0].value.lower().partition(".")
        kind, name = (kind, name) if dot else (self._kind, kind)
        if kind != "circuit" and kind not in self.objects:
            raise BadWord(words[0].value, "is of no class that OpenDSS has")
        return kind, name

    def _new(self, _: str, words: list[Word]) -> None:
        kind, name = self._object(words)
        target = Word("", f"{kind}.{name}")
        if kind == "circuit":
            if self.circuit:
                raise BadWord(target.value, "is a second circuit", "Put `clear` before it")
            self.circuit, kind, name = name, "vsource", "source"
        if kind not in allowed.IDLE_CLASSES:
            self._solutions.catch_up()
        self._add_object(kind, name)
        self._send(f"new {target.written()}", words[1:])
        if target.value.startswith("circuit."):
            # We refuse duplicates ourselves. OpenDSS's search for them takes quadratic time.
            self.engine.run("set allowduplicates=yes")

    def _add_object(self, kind: str, name: str) -> None:
        known = self.objects[kind]
        if name in known and kind in allowed.ELEMENTS:
            file, row = known[name]
            problem = f"is defined already, in row {row} of {file}"
            raise BadWord(f"{kind}.{name}", problem, "Rename it, or write `edit` for `new`")
        known.setdefault(name, self.place)
        self._kind, self._name = kind, name

    def _select(self, _: str, words: list[Word]) -> None:
        kind, name = self._object(words)
        if kind == "circuit":
            kind, name = "vsource", "source"
        # OpenDSS starts with a few objects of its own, and says itself if this is none of them.
        if name not in self.objects[kind] and kind in allowed.ELEMENTS:
            raise BadWord(words[0].value, "is not defined", "Correct the name")
        self._kind, self._name = kind, name

    def _edit(self, command: str, words: list[Word]) -> None:
        self._select(command, words)
        self._more(command, words[1:])

    def _more(self, _: str, words: list[Word]) -> None:
        if not self._kind:
            raise ValueError("continues no object")
        self._send(f"edit {self._target}", words)

    @property
    def _target(self) -> str:
        return Word("", f"{self._kind}.{self._name}").written()

    def _assign(self, words: list[Word]) -> None:
        """Carry out `Line.a.length=2`, `a.length=2` or `length=2`."""
        target, _, name = words[0].name.rpartition(".")
        if target:
            self._select("", [self._filled_in(Word("", target))])
        self._more("", [words[0]._replace(name=name), *words[1:]])

    def _send(self, command: str, words: list[Word]) -> None:
        kind = self._kind
        if kind in allowed.IDLE_CLASSES:
            return
        self._solutions.catch_up()
        words = list(properties.named(self.engine, kind, words))
        if kind not in allowed.CLASSES:
            for word in words:
                if word.name == "enabled":
                    change = self.disabled.discard if is_yes(word.value) else self.disabled.add
                    change((kind, self._name))
            return
        start = 0
        for at, word in enumerate(words if kind == "loadshape" else ()):
            if word.name in allowed.FILE_PROPERTIES or "=" in word.value:
                self._run_properties(command, words[start:at])
                command, start = f"edit {self._target}", at + 1
                self._run_properties(command, self._shape_file(word))
        self._run_properties(command, words[start:])

    def _run_properties(self, command: str, words: list[Word]) -> None:
        for word in words:
            value_type = self.engine.types[self._kind, word.name]
            self._guards.check(self._kind, self._name, word, value_type)
            if not settings.is_listed(self._kind, word.name):
                withheld = self.unlisted.setdefault((self._kind, word.name), {})
                if word.name in allowed.WITHHELD_PROPERTIES:
                    withheld[self._name] = word.value
        text = properties.written(self.engine, self._kind, words, self.folder)
        self.engine.run(f"{command} {text}")

    def _shape_file(self, word: Word) -> list[Word]:
        """Return a file's lists. As in OpenDSS, a short file shortens the shape."""
        call = self.engine.call
        call("LoadShapes_Set_Name", self._name.encode())
        with_hours = call("LoadShapes_Get_HrInterval") == 0
        wanted = call("LoadShapes_Get_Npts")
        lists = properties.shape_lists(word, self.folder, with_hours, wanted)
        count = min(map(len, lists.values()))
        if not count:
            raise BadWord(word.value, "holds no numbers")
        count = min(count, wanted or count)
        found = [Word(name, " ".join(cells[:count]), True) for name, cells in lists.items()]
        return [Word("npts", str(count)), *found]

    def _batch_edit(self, command: str, words: list[Word]) -> None:
        kind, _ = self._object(words)
        pattern = words[0].value.partition(".")[2]
        if len(pattern) > allowed.MAX_PATTERN_CHARACTERS or _SLOW_PATTERN.search(pattern):
            raise BadWord(pattern, "is too intricate a pattern", "Use several simple ones")
        try:
            matches = re.compile(pattern, re.IGNORECASE).search
        except re.error as error:
            raise BadWord(pattern, f"is no regular expression: {error.msg}") from None
        names = list(filter(matches, self.objects.get(kind, ())))
        if pattern == ".*" and names and all(word.name for word in words[1:]):
            text = " ".join(f"{word.name}={word.written()}" for word in words[1:])
            found = plain.definition(self.engine, f"~ {text}", kind)
            if found and not found.geometries:
                self._solutions.catch_up()
                self._kind, self._name = kind, names[-1]
                return self.engine.run(f"batchedit {kind}..* {found.properties}")
        for name in names:
            self._kind, self._name = kind, name
            self._more(command, words[1:])

    def _enable(self, command: str, words: list[Word]) -> None:
        kind, name = self._object(words)
        change = Word("enabled", str(command == "enable"))
        for each in self.objects.get(kind, ()) if name == "*" else [name]:
            self._edit(command, [Word("", f"{kind}.{each}"), change])

    def _switch(self, command: str, words: list[Word]) -> None:
        self._select(command, words)
        if self._kind not in allowed.ELEMENTS:
            return
        if not all(word.value.isdecimal() for word in words[1:]):
            raise ValueError("has a terminal or conductor that is not a whole number")
        terminal, conductor, *_ = [*(int(word.value[:9]) for word in words[1:]), 0, 0]
        self._solutions.catch_up()
        call = self.engine.call
        call("Circuit_SetActiveElement", f"{self._kind}.{self._name}".encode())
        most = call("CktElement_Get_NumTerminals"), call("CktElement_Get_NumConductors")
        if terminal > most[0] or conductor > most[1]:
            raise ValueError("names a terminal or conductor that the element does not have")
        self.engine.run(f"{command} {self._target} {terminal or 1} {conductor}")

    def _set(self, command: str, words: list[Word]) -> None:
        for word in self.options.named(words):
            self.options.set(word, self.place, bool(self.circuit))
            if word.name == "datapath":
                self._change_folder(command, [word])
            elif word.name in ("object", "element"):
                self._select(command, [word._replace(name="")])
            elif word.name in ("class", "type") and word.value.lower() in self.objects:
                self._kind = word.value.lower()
        moving = any(self.objects[kind] for kind in allowed.MOVING_CONTROLS)
        if command != "set" and moving and not self.controls_off:
            self._solutions.solve(self.place, self.options.mode, self._left_out())

    def _reset(self, _: str, words: list[Word]) -> None:
        if self.circuit and (not words or words[0].value[0] in "cC"):
            self._solutions.reset_controls()

    def _left_out(self) -> list[str]:
        """Return the enabled objects that OpenDSS is not told of, and that would act."""
        kinds = self.objects.keys() - allowed.CLASSES - allowed.IDLE_CLASSES
        found = {(kind, name) for kind in kinds for name in self.objects[kind]}
        return sorted(map(".".join, found - self.disabled))

    @property
    def has_solved(self) -> bool:
        """Whether OpenDSS has run one of the script's solutions, which moves its controls."""
        return self._solutions.has_run

    @property
    def controls_off(self) -> bool:
        return self.engine.option("controlmode") == "off"

    def _set_base(self, _: str, words: list[Word]) -> None:
        if len(words) < 2:
            raise ValueError("lacks a bus or a voltage")
        factor = 3**0.5 if words[1].name.lower() == "kvln" else 1
        self.base_kv[words[0].value.lower()] = factor * float(words[1].value)

    def _read_coordinates(self, _: str, words: list[Word]) -> None:
        for word in words[:1]:
            path = files.find(self.folder, word.value)
            rows = files.text_rows(path)
            columns = (map(float, files.numbers(path, rows, column)) for column in (1, 2))
            for row, latitude, longitude in zip(rows, *columns, strict=True):
                self.coordinates[row[0].lower()] = longitude, latitude


_COMMANDS: dict[str, Callable[[Script, str, list[Word]], None]] = {
    "new": Script._new,
    "edit": Script._edit,
    **dict.fromkeys(("more", "m", "~"), Script._more),
    "select": Script._select,
    "batchedit": Script._batch_edit,
    **dict.fromkeys(("enable", "disable"), Script._enable),
    **dict.fromkeys(("open", "close"), Script._switch),
    **dict.fromkeys(("set", "solve", "solveall"), Script._set),
    **dict.fromkeys(("redirect", "compile"), Script._redirect),
    **dict.fromkeys(("clear", "clearall"), Script._clear),
    "reset": Script._reset,
    "cd": Script._change_folder,
    "var": Script._define_variables,
    "setkvbase": Script._set_base,
    "latlongcoords": Script._read_coordinates,
}
