"""The elements of a parsed circuit, and the tables that they become."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...conductors import EARTH, HIGHEST_CONDUCTOR, NEUTRAL, PHASES, Conductors, conductors_text
from ...errors import Finding, InputError
from ..rows import Rows
from . import allowed
from .elements import Element, ElementClass, NotModelled, Unlike, equal_rows
from .objects import Objects
from .script import Script

_WHOLE_MATRIX = 2
# Of the elements with one and the same warning, so many are named, and the rest counted.
_NAMED_IN_WARNINGS = 10
NEUTRAL_AS_PHASE = "a phase on node 4", "Node 4 is the neutral here, so use another number"
INJECTIONS = ("load", "generator", "pvsystem", "storage")
WIRED = ("vsource", "transformer", "line", "reactor", "capacitor", "fault", *INJECTIONS)


class Circuit:
    """The circuit as the script leaves it, with all elements put in service to read their data."""

    def __init__(self, script: Script, name: str) -> None:
        self.script, self.engine = script, script.engine
        self.rows = Rows(name, script.findings)
        if not script.circuit:
            remedy = "Name the master file, which has `New Circuit`"
            raise InputError(Finding("defines no circuit", remedy, file=name))
        self.controls_on = not script.controls_off
        self.hertz: float = self.engine.call("Solution_Get_Frequency")
        if not self.hertz > 0:
            raise InputError(Finding("has no positive frequency", "Correct it", file=name))
        self.refusals = list(self._refused_settings()) + list(self._refused_classes())
        self._warnings: list[tuple[Element, str, str, str]] = []
        self._converted = 0
        self.elements = {
            kind: ElementClass(Objects(self.engine, kind, script.objects[kind]), kind in WIRED)
            for kind in allowed.ELEMENTS
        }
        self._dispatch()
        self.engine.call("Solution_BuildYMatrix", _WHOLE_MATRIX, True)
        controls = [self.elements[kind] for kind in self.elements if kind not in WIRED]
        for each in controls:
            each.wire()
        self._operate_switches()
        self.with_neutral: set[str] = set()
        # Filled in with the buses.
        self.unearthed: set[str] = set()
        for kind in WIRED:
            self._wire(self.elements[kind])

    def _refused_settings(self) -> Iterator[Finding]:
        options = self.script.options.given
        if options.get("cktmodel", ("",))[0].lower().startswith("p"):
            problem, remedy = "is a positive-sequence model", "Import the three-phase circuit"
            yield from options["cktmodel"][1].error("cktmodel", problem, remedy).findings
        if "frequency" in options and self.hertz != float(self.engine.option("basefrequency")):
            problem = "is not the circuit's base frequency, and harmonics are not modelled"
            remedy = "Write `Set DefaultBaseFrequency` before `New Circuit`"
            yield from options["frequency"][1].error("frequency", problem, remedy).findings

    def _refused_classes(self) -> Iterator[Finding]:
        for kind, names in self.script.objects.items():
            if kind in allowed.CLASSES or kind in allowed.IDLE_CLASSES:
                continue
            is_control = kind in allowed.CONTROLS
            for name, place in names.items():
                if (kind, name) in self.script.disabled or (is_control and not self.controls_on):
                    problem = "is not modelled, but has no effect here"
                    self.rows.findings.append(
                        place.warning(f"{kind}.{name}", problem, code="ignored")
                    )
                    continue
                remedy = "Disable it, and set what it controls" if is_control else "Replace it"
                problem = "is of a class that is not modelled"
                yield from place.error(f"{kind}.{name}", problem, remedy, "unmodelled").findings

    def _dispatch(self) -> None:
        """Let generators and storage answer to the load level and the price, as in a solution."""
        if not self.engine.call("Solution_Get_Year"):
            self.engine.run("set %growth=0")
        self.engine.call("Solution_InitSnap")
        for kind in ("generator", "storage"):
            self.elements[kind].objects.recompute()

    def _operate_switches(self) -> None:
        """Let each switch control act, as it would in the first solution."""
        for control in self.elements["swtcontrol"].values():
            kind, _, name = control.text("switchedobj").partition(".")
            if kind not in WIRED or control.flag("lock"):
                continue
            target = self.elements[kind]
            at = target.number_of(name)
            if at is None or not (self.controls_on and control.in_service):
                continue
            terminals, phases = (target.objects.counts(n)[at] for n in ("Terminals", "Phases"))
            opened = target.opened.setdefault(at, [set() for _ in range(terminals)])
            terminal = min(int(control.number("switchedterm")), terminals) - 1
            if control.text("action") == "open":
                opened[terminal] = set(range(phases))
            elif opened[terminal]:
                problem = f"is set to close, but {kind}.{name} is open, and stays so"
                self.warn(control, problem, "Use the command `close`", code="switch")
        for kind in ("fuse", "recloser", "relay"):
            if device := next(self.elements[kind].values(), None):
                self.warn(device, f"and every other {kind} stays as it is set", code="ignored")

    def _wire(self, elements: ElementClass) -> None:
        elements.wire()
        for group in elements.groups:
            for terminal, nodes in enumerate(group.nodes):
                if not EARTH <= min(nodes) <= max(nodes) <= HIGHEST_CONDUCTOR:
                    first = next(group.members())
                    problem = f"has a node outside 0 to {HIGHEST_CONDUCTOR}"
                    raise first.place.error(first.full_name, problem, "Renumber it")
                if NEUTRAL in nodes:
                    self.with_neutral.update(group.each_bus(terminal).tolist())

    def convert(self, kind: str, add: Callable[["Circuit", Element], None]) -> None:
        """Add the rows of each element of a class, and note those that cannot be modelled."""
        waiting, refused = self.elements[kind].groups[::-1], []
        while waiting:
            group = waiting.pop()
            blocks, warnings = len(self.rows.blocks), len(self._warnings)
            try:
                add(self, group)
            except (Unlike, NotModelled) as stop:
                del self.rows.blocks[blocks:], self._warnings[warnings:]
                if isinstance(stop, Unlike):
                    waiting += map(group.part, equal_rows(stop.args[0])[::-1])
                else:
                    refused += [(member, *stop.args) for member in group.members()]
        for element, what, remedy in sorted(refused, key=lambda item: item[0].index[0]):
            self.refuse(element, what, remedy)
        self._converted += len(self.elements[kind].objects)

    def refuse(self, element: Element, what: str, remedy: str) -> None:
        problem = f"has {what}, which is not modelled"
        if element.in_service:
            error = element.place.error(element.full_name, problem, remedy, "unmodelled")
            self.refusals += error.findings
        else:
            self.warn(element, f"{problem}; it is disabled, and left out", code="ignored")

    def add(self, table: str, element: Element, /, **cells: Any) -> None:
        """Add a row for each member. A cell is one value for all, or an array."""
        cells = {"in_service": element.in_service, **cells}
        self.rows.add_many(table, element.each_place, self._converted + element.index, **cells)

    def warn(self, element: Element, problem: str, remedy: str = "", *, code: str) -> None:
        self._warnings.append((element, problem, remedy, code))

    def warnings(self) -> Iterator[Finding]:
        alike: dict[tuple[str, ...], list[int]] = {}
        for element, *words in self._warnings:
            alike.setdefault((element.kind, *words), []).extend(element.index.tolist())
        for (kind, problem, remedy, code), index in alike.items():
            objects, index = self.elements[kind].objects, sorted(set(index))
            for count, at in enumerate(index[:_NAMED_IN_WARNINGS], 1):
                more = len(index) - count if count == _NAMED_IN_WARNINGS else 0
                told = f"{problem}. The same holds for {more:,} more" if more else problem
                name = f"{kind}.{objects.names[at]}"
                yield objects.places[at].warning(name, told, remedy, code=code)

    def star_text(self, element: Element, terminal: int, nodes: Conductors) -> str | None:
        """Return three phases and their star point, or nothing where a blank cell says the same."""
        if nodes == (*PHASES, EARTH):
            buses = element.each_bus(terminal).tolist()
            if not element.same(np.array([bus in self.with_neutral for bus in buses])):
                return None
        return conductors_text(nodes)
