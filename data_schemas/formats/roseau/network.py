"""A network's buses and earth, and the conductors to which its elements connect."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...conductors import EARTH, NEUTRAL, PHASES, Conductors, conductors_text
from ...errors import Finding, InputError
from ...routes import route_text
from ..coordinates import to_degrees
from ..json_file import read_json
from ..rows import Place, Rows, spread_voltages
from .items import Item, items
from .keys import LISTS, unfollowed_keys

SQRT3 = math.sqrt(3)
VERSION = 5
_OTHER_KEYS = ("version", "is_multiphase", "name", "crs", "tool", "short_circuits")
_ELEMENTS = {
    "bus": "buses",
    "line": "lines",
    "switch": "switches",
    "transformer": "transformers",
    "load": "loads",
    "source": "sources",
}
_SIDES = {"HV": "_hv", "LV": "_lv", "1": "1", "2": "2"}


class Network:
    """`lists` holds each list of the document by id."""

    def __init__(self, path: Path) -> None:
        file, document = str(path), read_json(path)
        _check_document(file, document)
        self.rows = Rows(file)
        self.lists = {name: items(file, document, name) for name in LISTS}
        for name, listed in self.lists.items():
            self.rows.findings += unfollowed_keys(name, listed)
        self._stars: dict[str, dict[tuple[Place, str], int]] = {}
        self._check_grounds()
        self._contacts = list(map(self._contact, self.lists["ground_connections"].values()))
        self.nominal_kv = self._nominal_kv()
        positions = self._positions(document.get("crs"))
        self.routes = self._routes(document.get("crs")) if positions else {}
        for name, bus in self.lists["buses"].items():
            kv, position = self.nominal_kv[name], positions.get(name, {})
            self.rows.add("buses", bus.place, bus_id=name, nominal_kv=kv, **position)

    def bus(self, item: Item, side: str = "") -> str:
        return item.target(f"bus{side}", self.lists["buses"], "buses").text()

    def conductors(self, item: Item, side: str = "") -> Conductors:
        """Return the conductors of its bus that one side of an element is joined to."""
        suffix = side if side.startswith("_") else ""
        bus, own = self.bus(item, side), item.phases(f"phases{suffix}")
        present = self.lists["buses"][bus].phases()
        joined = item.data.get(f"connect_neutral{suffix}")
        floats = joined is False or (joined is None and NEUTRAL not in present)
        if floats and own[-1] == NEUTRAL and len(own) > 2 and side not in ("1", "2"):
            own = (*own[:-1], self.star_point(item, side))
        if any(conductor <= NEUTRAL and conductor not in present for conductor in own):
            raise item.error(f"phases{suffix}", f"are not all on bus {bus}")
        return own

    def star_point(self, item: Item, side: str = "") -> int:
        """Return a further conductor of the bus, for a star point that is not on its neutral."""
        stars = self._stars.setdefault(self.bus(item, side), {})
        return stars.setdefault((item.place, side), NEUTRAL + 1 + len(stars))

    def is_solidly_earthed(self, bus: str, conductor: int) -> bool:
        return any(contact[1:] == (bus, conductor, 0) for contact in self._contacts)

    def earth_directly(self, bus: str, star: int) -> None:
        """Note that an element has put its own, solidly earthed star point on earth itself."""
        self._contacts = [contact for contact in self._contacts if contact[1:3] != (bus, star)]

    def add_earthings(self) -> None:
        for item, bus, conductor, z_ohm in self._contacts:
            self.rows.add(
                "earthings",
                item.place,
                earthing_id=item.text(),
                bus_id=bus,
                between=None if conductor == NEUTRAL else conductors_text((conductor, EARTH)),
                r_ohm=z_ohm.real,
                x_ohm=z_ohm.imag,
            )

    def _positions(self, crs: Any) -> dict[str, dict[str, float]]:
        """Return the longitude and latitude of each bus that is a point, or say why not."""
        points = {name: xy for name, bus in self.lists["buses"].items() if (xy := _point(bus))}
        if not points:
            return {}
        system = crs.get("data") if isinstance(crs, dict) else crs
        try:
            if system is None:
                raise ValueError("is not given")
            degrees = to_degrees(np.array(list(points.values())), system).tolist()
        except ValueError as error:
            problem = f"has a `crs` that {error}, so the buses have no position"
            self.rows.findings.append(Finding(problem, "", "warning", "ignored", self.rows.name))
            return {}
        return {
            n: {"longitude": x, "latitude": y} for n, (x, y) in zip(points, degrees, strict=True)
        }

    def _routes(self, crs: Any) -> dict[str, str]:
        """Return the route of each line that has bends. One that cannot be read stays straight."""
        routes = {name: xy for name, line in self.lists["lines"].items() if len(xy := _route(line))}
        if not routes:
            return {}
        try:
            system = crs.get("data") if isinstance(crs, dict) else crs
            degrees = to_degrees(np.concatenate(list(routes.values())), system)
        except ValueError as error:
            problem = f"has a `crs` that {error}, so the lines have no route"
            self.rows.findings.append(Finding(problem, "", "warning", "ignored", self.rows.name))
            return {}
        each = np.split(degrees, np.cumsum([len(xy) for xy in routes.values()])[:-1])
        return {name: route_text(xy.tolist()) for name, xy in zip(routes, each, strict=True)}

    def _check_grounds(self) -> None:
        """We know one earth. Grounds that are each a reference of potential are that earth too."""
        grounds = self.lists["grounds"]
        held = {
            ref.text("ground") for ref in self.lists["potential_refs"].values() if ref.has("ground")
        }
        for name, ground in grounds.items():
            if len(grounds) > 1 and name not in held:
                problem = "is one of several grounds and has no potential reference"
                raise ground.error("id", problem, "Use one ground, with impedances to it")

    def _contact(self, connection: Item) -> tuple[Item, str, int, complex]:
        """Return a ground connection with its bus, conductor and impedance."""
        connection.target("ground", self.lists["grounds"], "grounds")
        element = connection.inner("element")
        name = element.target("type", _ELEMENTS, "the kinds of element")
        target = element.target("id", self.lists[name], name)
        if name == "buses":
            bus, conductors = target.text(), target.phases()
        else:
            side = connection.target("side", _SIDES, "the sides") if connection.has("side") else ""
            bus, conductors = self.bus(target, side), self.conductors(target, side)
        phase = connection.text("phase")
        own = {conductors_text([min(conductor, NEUTRAL)]): conductor for conductor in conductors}
        if phase not in own:
            raise connection.error("phase", "is not a phase of its element")
        return connection, bus, own[phase], complex(connection.complexes("impedance"))

    def _nominal_kv(self) -> dict[str, float]:
        """A bus without a nominal voltage takes one from the buses and elements around it."""
        buses = self.lists["buses"]
        stated = {
            name: bus.positive("nominal_voltage") / 1e3
            for name, bus in buses.items()
            if bus.has("nominal_voltage")
        }
        if len(stated) == len(buses):
            return stated
        links = (link for name in ("lines", "switches") for link in self.lists[name].values())
        joined = [(self.bus(link, "1"), self.bus(link, "2")) for link in links]
        found = spread_voltages(buses, joined, [*stated.items(), *self._rated_voltages()]) | stated
        for name in buses.keys() - found.keys():
            raise buses[name].error("nominal_voltage", "is missing", "Give it")
        return found

    def _rated_voltages(self) -> Iterator[tuple[str, float]]:
        for unit in self.lists["transformers"].values():
            kind = unit.target("params_id", self.lists["transformers_params"], "the parameters")
            for side in ("hv", "lv"):
                phases = unit.text(f"phases_{side}")
                factor = {2: SQRT3, 3: SQRT3 / 2}.get(len(phases), 1) if "n" in phases else 1
                yield self.bus(unit, f"_{side}"), kind.positive(f"u{side}") * factor / 1e3
        for source in self.lists["sources"].values():
            phases = source.phases()
            volts = abs(source.complexes("voltages", branch_count(phases))[0])
            yield self.bus(source), volts * (SQRT3 if NEUTRAL in phases else 1) / 1e3 or 1


def branch_count(conductors: Conductors) -> int:
    """Return how many voltages or powers an element on these conductors has."""
    return 3 if conductors == PHASES else len(conductors) - 1


def _point(bus: Item) -> list[float]:
    if not bus.has("geometry") or bus.inner("geometry").data.get("type") != "Point":
        return []
    point = bus.inner("geometry")
    size = 3 if isinstance(given := point.data.get("coordinates"), list) and len(given) == 3 else 2
    return point.numbers("coordinates", size)[:2].tolist()


def _route(line: Item) -> np.ndarray:
    try:
        points = np.array(line.data["geometry"]["coordinates"], float)
    except (KeyError, TypeError, ValueError, OverflowError):
        return np.zeros((0, 2))
    has_bends = points.ndim == 2 and len(points) > 2 and points.shape[1] > 1
    return points[:, :2] if has_bends else np.zeros((0, 2))


def _check_document(file: str, document: Any) -> None:
    if not isinstance(document, dict) or document.get("version") != VERSION:
        problem = f"is not in version {VERSION} of Roseau Load Flow's format"
        remedy = "Open it in Roseau Load Flow 0.13 or later, and save it again"
    elif document.get("is_multiphase") is False:
        problem, remedy = "is a single-phase equivalent", "Export the multi-phase network"
    elif document.get("short_circuits"):
        problem, remedy = "has short circuits, which are not modelled", "Remove them"
    elif unknown := [key for key in document if key not in LISTS + _OTHER_KEYS and document[key]]:
        problem, remedy = f"has {unknown[0][:60]!r}, which is not modelled", "Remove it"
    else:
        return
    raise InputError(Finding(problem, remedy, code="format", file=file))
