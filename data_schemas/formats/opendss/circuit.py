"""The elements of a parsed circuit, and the tables that they become."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...conductors import EARTH, HIGHEST_CONDUCTOR, NEUTRAL, PHASES, Conductors, conductors_text
from ...errors import Finding, InputError
from ..rows import Matrix, Place, Rows
from . import allowed
from .script import Script
from .syntax import is_yes

_WHOLE_MATRIX = 2
NEUTRAL_AS_PHASE = "a phase on node 4", "Node 4 is the neutral here, so use another number"


class NotModelled(Exception):
    """What an element has that we cannot model, and the remedy."""


@dataclass
class Element:
    """One element. `dss` shows its data while it is the active one."""

    dss: Any
    kind: str
    name: str
    place: Place
    in_service: bool
    # For each terminal, which of its conductors (from 0) are open.
    opened: list[set[int]]
    buses: list[str] = field(default_factory=list)
    nodes: list[Conductors] = field(default_factory=list)
    phases: int = 0

    @property
    def full_name(self) -> str:
        return f"{self.kind}.{self.name}"

    def activate(self) -> None:
        self.dss.Circuit.SetActiveElement(self.full_name)

    def text(self, name: str) -> str:
        return self.dss.Properties.Value(name).lower()

    def number(self, name: str) -> float:
        return float(self.text(name))

    def numbers(self, name: str) -> list[float]:
        return [float(word) for word in self.text(name).strip("[]() ").replace(",", " ").split()]

    def flag(self, name: str) -> bool:
        return is_yes(self.text(name))

    def admittances_s(self) -> Matrix:
        """Return the nodal admittances between the conductors of all its terminals."""
        values = np.asarray(self.dss.CktElement.YPrim())
        size = sum(map(len, self.nodes))
        matrix = values.view(np.complex128).reshape(size, size).T
        if not np.isfinite(matrix).all():
            raise NotModelled("an impedance that is no number", "Check its data for a zero")
        return matrix

    def is_closed(self, terminal: int) -> bool:
        """Whether a terminal that can only be switched as a whole is closed."""
        if 0 < len(self.opened[terminal]) < self.phases:
            raise NotModelled("some of its conductors open", "Open them in a line beside it")
        return not self.opened[terminal]


class Circuit:
    """The circuit as the script leaves it, with all elements put in service to read their data."""

    def __init__(self, script: Script, name: str) -> None:
        self.script, self.dss = script, script.engine.dss
        self.rows = Rows(name, script.findings)
        if not script.circuit:
            remedy = "Name the master file, which has `New Circuit`"
            raise InputError(Finding("defines no circuit", remedy, file=name))
        self.controls_on = not script.controls_off
        self.hertz: float = self.dss.Solution.Frequency()
        self.refusals = list(self._refused_settings()) + list(self._refused_classes())
        self.elements = {
            kind: {name: self._element(kind, name) for name in script.objects[kind]}
            for kind in allowed.ELEMENTS
        }
        self._operate_switches()
        wired = [e for kind in _WIRED for e in self.elements[kind].values()]
        for element in wired:
            _close(element)
        self.dss.Solution.BuildYMatrix(_WHOLE_MATRIX, True)
        self.bus_places: dict[str, Place] = {}
        self.with_neutral: set[str] = set()
        for element in wired:
            self._connect(element)

    def _refused_settings(self) -> Iterator[Finding]:
        options, run = self.script.options, self.script.engine.run
        if options.get("cktmodel", ("",))[0].lower().startswith("p"):
            problem, remedy = "is a positive-sequence model", "Import the three-phase circuit"
            yield from options["cktmodel"][1].error("cktmodel", problem, remedy).findings
        if "frequency" in options and self.hertz != float(run("get basefrequency")):
            problem = "is not the circuit's base frequency, and harmonics are not modelled"
            remedy = "Write `Set DefaultBaseFrequency` before `New Circuit`"
            yield from options["frequency"][1].error("frequency", problem, remedy).findings
        if "mode" in options and not options["mode"][0].lower().startswith("s"):
            value, place = options["mode"]
            problem, remedy = "is not followed: the snapshot is read", "Use a study for a series"
            self.rows.findings.append(place.warning(f"mode={value}", problem, remedy, code="mode"))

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

    def _element(self, kind: str, name: str) -> Element:
        element = Element(self.dss, kind, name, self.script.objects[kind][name], True, [])
        element.activate()
        active = self.dss.CktElement
        element.in_service, element.phases = active.Enabled(), active.NumPhases()
        for terminal in range(1, active.NumTerminals() + 1) if kind in _WIRED else ():
            conductors = range(active.NumConductors() if active.IsOpen(terminal, 0) else 0)
            element.opened.append({n for n in conductors if active.IsOpen(terminal, n + 1)})
        return element

    def _operate_switches(self) -> None:
        """Let each switch control act, as it would in the first solution."""
        for control in self.elements["swtcontrol"].values():
            control.activate()
            kind, _, name = control.text("switchedobj").partition(".")
            target = self.elements.get(kind, {}).get(name)
            acts = self.controls_on and control.in_service and not control.flag("lock")
            if not (acts and target and target.opened):
                continue
            terminal = min(int(control.number("switchedterm")), len(target.opened)) - 1
            if control.text("action") == "open":
                target.opened[terminal] = set(range(target.phases))
            elif target.opened[terminal]:
                problem = f"is set to close, but {target.full_name} is open, and stays so"
                self.warn(control, problem, "Use the command `close`", code="switch")
        for kind in ("fuse", "recloser", "relay"):
            for device in list(self.elements[kind].values())[:1]:
                self.warn(device, f"and every other {kind} stays as it is set", code="ignored")

    def _connect(self, element: Element) -> None:
        element.activate()
        active = self.dss.CktElement
        element.buses = [bus.partition(".")[0].lower() for bus in active.BusNames()]
        order, size = [int(node) for node in active.NodeOrder()], active.NumConductors()
        element.nodes = [tuple(order[at : at + size]) for at in range(0, len(order), size)]
        if not EARTH <= min(order) <= max(order) <= HIGHEST_CONDUCTOR:
            problem = f"has a node outside 0 to {HIGHEST_CONDUCTOR}"
            raise element.place.error(element.full_name, problem, "Renumber it")
        for bus, nodes in zip(element.buses, element.nodes, strict=True):
            self.bus_places.setdefault(bus, element.place)
            if NEUTRAL in nodes:
                self.with_neutral.add(bus)

    def convert(self, kind: str, add: Callable[["Circuit", Element], None]) -> None:
        """Add the rows of each element of a class, and note those that cannot be modelled."""
        for element in self.elements[kind].values():
            element.activate()
            try:
                add(self, element)
            except NotModelled as refusal:
                problem = f"has {refusal.args[0]}, which is not modelled"
                if element.in_service:
                    self.refusals += element.place.error(
                        element.full_name, problem, refusal.args[1], "unmodelled"
                    ).findings
                else:
                    self.warn(element, f"{problem}; it is disabled, and left out", code="ignored")

    def add(self, table: str, element: Element, /, **cells: Any) -> None:
        self.rows.add(table, element.place, **{"in_service": element.in_service, **cells})

    def warn(self, element: Element, problem: str, remedy: str = "", *, code: str) -> None:
        warning = element.place.warning(element.full_name, problem, remedy, code=code)
        self.rows.findings.append(warning)

    def star_text(self, bus: str, nodes: Conductors) -> str | None:
        """Return three phases and their star point, or nothing where a blank cell says the same."""
        usual = nodes == (*PHASES, EARTH) and bus not in self.with_neutral
        return None if usual else conductors_text(nodes)


_WIRED = (
    *("vsource", "transformer", "line", "reactor", "capacitor", "fault"),
    *("load", "generator", "pvsystem", "storage"),
)


def _close(element: Element) -> None:
    element.activate()
    active = element.dss.CktElement
    if not element.in_service:
        active.Enabled(True)
    for terminal in range(1, len(element.opened) + 1):
        if active.IsOpen(terminal, 0):
            for conductor in range(1, active.NumConductors() + 1):
                active.Close(terminal, conductor)
