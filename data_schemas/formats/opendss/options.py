"""The options of `Set` and `Solve`."""

from collections.abc import Iterator

from ..rows import Place
from . import settings
from .engine import Engine
from .solutions import Solutions
from .syntax import BadWord, Names, Word

_MODES = Names(
    (
        *("snapshot", "daily", "yearly", "dutycycle", "direct", "dynamics", "time", "peakday"),
        *("faultstudy", "harmonic", "harmonict", "m1", "m2", "m3", "mf", "ld1", "ld2", "autoadd"),
    )
)
_SHAPE_KINDS = {"yearly": "yearly", "daily": "daily", "peakday": "daily", "dutycycle": "duty"}
_MOST_ITERATIONS = 1000


class Options:
    """`given` has the last value of each option, and its place."""

    def __init__(self, engine: Engine, solutions: Solutions) -> None:
        self._engine, self._solutions = engine, solutions
        self.given: dict[str, tuple[str, Place]] = {}
        self.mode = "snapshot"
        #: Which of an element's shapes the last mode with a course in time takes.
        self.shape_kind = ""

    def named(self, words: list[Word]) -> Iterator[Word]:
        """Give each word its option's full name. One without a name follows the one before."""
        options, number = self._engine.options, -1
        for word in words:
            number = options.number(word.name) if word.name else number + 1
            if number is None or number >= len(options.names):
                raise BadWord(word.name or word.value, "is no option of OpenDSS")
            yield word._replace(name=options.names[number])

    def set(self, word: Word, place: Place, has_circuit: bool) -> None:
        name, value = word.name, word.value.lower()
        self.given[name] = word.value, place
        if name == "mode":
            self.mode = _MODES.full(value) or value
            if has_circuit:
                self._solutions.reset_controls()
        if name in ("mode", "loadshapeclass"):
            shapes = self.given.get("loadshapeclass", ("none",))[0]
            mode = _MODES.full(shapes) if self.mode == "time" else self.mode
            self.shape_kind = _SHAPE_KINDS.get(mode or "", self.shape_kind)
        elif name in settings.ITERATION_OPTIONS and has_circuit:
            self._engine.run(f"set {name}={_iterations(word)}")
        elif name in (*settings.CIRCUIT_OPTIONS, "voltagebases", "tolerance"):
            if "=" in value:
                raise BadWord(word.value, "holds an equals sign")
            if name in settings.CIRCUIT_OPTIONS:
                self._solutions.catch_up()
            if has_circuit or name != "tolerance":
                self._engine.run(f"set {name}={word.written()}")


def _iterations(word: Word) -> int:
    try:
        return min(max(round(float(word.value)), 1), _MOST_ITERATIONS)
    except (ValueError, OverflowError):
        raise BadWord(f"{word.name}={word.value}", "is not a number") from None
