"""Where each change of a scenario falls: the parts and rows of its assets, old and new."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...data_schemas.errors import Finding
from ...data_schemas.stores.grid_store import GridStore, PartInfo
from ...data_schemas.tables import TABLES
from ...data_schemas.tables.own import is_own
from .changes import ASSETS, Change, Edit
from .sections import suggest
from .selection import Labels, Selection

MOST_SUGGESTIONS = 20
MOST_SUGGESTED_FROM = 2000
#: What a new bus takes from the one that it hangs on, unless it is given.
_INHERITED = ("area", "postcode")

#: A table and an id
Name = tuple[str, str]


class Place(NamedTuple):
    part: str
    row: int


def own_ids(grid: GridStore, info: PartInfo, table: str) -> list[str]:
    """Return the ids of a part's table, without those of ghosts."""
    ids = grid.part(info).grid[table].strings(TABLES[table].key).tolist()
    return ids[: info.buses] if table == "buses" else ids


class AssetSearch:
    """The stored assets that some changes name, refer to or select, found in one pass.

    `places` has those with an id. `selected` has, by the `id` of a change with a pattern or a
    `where`, the rows in each part.
    """

    def __init__(
        self, grid: GridStore, parts: Sequence[PartInfo], changes: Sequence[Change]
    ) -> None:
        self.grid, self.parts, self.infos = grid, parts, {info.name: info for info in parts}
        self.places: dict[Name, Place] = {}
        self._suggestions = 0
        wanted: dict[str, set[str]] = {}
        for change in changes:
            wanted.setdefault(change.table, set()).update(change.ids)
            for column in change.references:
                wanted.setdefault(str(column.references), set()).add(change.values[column.name])
        for info in parts:
            for table, missing in wanted.items():
                if missing and table in info.rows:
                    ids = own_ids(grid, info, table)
                    if found := missing.intersection(ids):
                        rows = _rows(ids, found).items()
                        self.places |= {(table, name): Place(info.name, row) for name, row in rows}
                        missing -= found
        selecting = [c for c in changes if not c.adds and (c.where or self.patterns(c))]
        self.selected: dict[int, dict[str, list[int]]] = {id(change): {} for change in selecting}
        self.matched: set[tuple[int, str]] = set()
        for info in parts if selecting else ():
            labels = Labels(grid.part(info))
            for change in (change for change in selecting if change.table in info.rows):
                self._select(labels, change)

    def patterns(self, change: Change) -> list[str]:
        """An id that has a star in it stands for itself."""
        return [n for n in change.ids if "*" in n and (change.table, n) not in self.places]

    def unknown(self, table: str, name: str, place: str) -> Finding:
        """Return the mistake of naming an asset that is not there."""
        grid, parts, remedy = self.grid, self.parts, "Check the id"
        where = "this grid" if len(parts) == len(grid.parts) else f"{parts[0].owner} or a neighbour"
        if self._suggestions < MOST_SUGGESTIONS:
            remedy = _id_remedy(grid, parts[:1] if self._suggestions else parts[:10], table, name)
        self._suggestions += 1
        if grid.attributes["details"].get("skipped_subsystems"):
            remedy += ". It may also be in a subsystem that import skipped"
        problem = f"is not among the {table.replace('_', ' ')} of {where}"
        return Finding(problem, remedy, file=place, value=name)

    def _select(self, labels: Labels, change: Change) -> None:
        info, table = labels.part.info, change.table
        inside = Selection(change.where).mask(labels, table)
        inside[info.buses if table == "buses" else len(inside) :] = False
        chosen = np.zeros(len(inside), np.bool_)
        for name in change.ids if inside.any() else ():
            own = np.zeros(len(inside), np.bool_)
            if place := self.places.get((table, name)):
                own[[place.row] * (place.part == info.name)] = True
            elif "*" in name:
                own = Selection({TABLES[table].key: (name,)}).mask(labels, table)
            chosen |= own & inside
            self.matched |= {(id(change), name)} if (own & inside).any() else set()
        if chosen.any():
            self.selected[id(change)][info.name] = np.flatnonzero(chosen).tolist()


class Placing:
    """The changes of one scenario in the order of their years, each with its rows by part."""

    def __init__(self, search: AssetSearch, changes: Sequence[Change]) -> None:
        self._search, self._changes = search, sorted(changes, key=lambda change: change.year or 0)
        self.findings: list[Finding] = []
        self._added: dict[Name, Change] = {}
        self._new_places: dict[Name, Place] = {}
        self._hangs_on: dict[str, str] = {}
        self._place_additions()
        self._rows = [self._rows_of(change) for change in self._changes]

    def edits(self, values: Mapping[int, Mapping[str, Any]]) -> dict[str, list[Edit]]:
        """Return each part's edits, given the values by the `id` of each change."""
        edits: dict[str, list[Edit]] = {}
        ghosts: set[tuple[str, str]] = set()
        for change, found in zip(self._changes, self._rows, strict=True):
            own = dict(values[id(change)])
            if change.adds and found:
                own = self._inherited(change) | {TABLES[change.table].key: change.ids[0]} | own
            for part, rows in found.items():
                mine = edits.setdefault(part, [])
                homes = {bus: str(self._part_of(("buses", bus))) for bus in self._buses(change)}
                far = {bus: other for bus, other in homes.items() if other != part}
                for bus in (bus for bus in far if (part, bus) not in ghosts):
                    ghosts.add((part, bus))
                    mine += self._ghost(part, bus, change)
                written = change.place, tuple(change.values), change.adds, change.year
                mine.append(
                    Edit(change.table, tuple(sorted(rows)), own, *written, (*far.values(),))
                )
        return edits

    def _place(self, name: Name) -> Place | None:
        return self._new_places.get(name) or self._search.places.get(name)

    def _part_of(self, name: Name) -> str | None:
        return place.part if (place := self._place(name)) else None

    def _refuse(self, change: Change, key: str, problem: str, remedy: str, value: str) -> None:
        if not change.may_miss:
            place = f"{change.place}.{key}"
            self.findings.append(Finding(problem, remedy, file=place, value=value))

    def _place_additions(self) -> None:
        """A new asset lies with its first bus, and a new bus with one that it is joined to."""
        for change in (change for change in self._changes if change.adds):
            name = change.table, change.ids[0]
            if name in self._added or name in self._search.places:
                problem = f"is among the {change.table} already"
                self._refuse(change, "add", problem, "Choose another id", name[1])
            else:
                self._added[name] = change
        home, has_grown = self._homes_of_stored_buses(), True
        joining = [self._buses(change) for change in self._changes if change.adds]
        while has_grown:
            has_grown = False
            for buses in joining:
                first = next((bus for bus in buses if bus in home), None)
                for bus in buses if first is not None else ():
                    if bus not in home and ("buses", bus) in self._added:
                        home[bus], has_grown = home[str(first)], True
                        self._hangs_on[bus] = self._hangs_on.get(str(first), str(first))
        counts: Counter[tuple[str, str]] = Counter()
        for (table, name), change in self._added.items():
            buses = [name] if table == "buses" else self._buses(change)
            if all(bus in home for bus in buses):
                info = self._search.infos[home[buses[0]]]
                first = info.buses if table == "buses" else info.rows.get(table, 0)
                self._new_places[table, name] = Place(info.name, first + counts[info.name, table])
                counts[info.name, table] += 1
            elif table == "buses":
                remedy = "Add a line or a transformer from a bus of the grid to it"
                self._refuse(change, "add", "is a new bus that nothing joins", remedy, name)

    def _homes_of_stored_buses(self) -> dict[str, str]:
        places = self._search.places.items()
        return {name: place.part for (table, name), place in places if table == "buses"}

    @staticmethod
    def _buses(change: Change) -> list[str]:
        return [change.values[c.name] for c in change.references if c.references == "buses"]

    def _rows_of(self, change: Change) -> dict[str, list[int]]:
        search = self._search
        rows = {part: list(own) for part, own in search.selected.get(id(change), {}).items()}
        for name in change.ids:
            place = self._place((change.table, name))
            if change.adds:
                is_its_own = self._added.get((change.table, name)) is change
                rows = {place.part: [place.row]} if place and is_its_own else {}
            elif place is None and "*" not in name:
                self._miss(change, change.asset, (change.table, name))
            elif id(change) in search.selected and (change.table, name) not in self._added:
                if (id(change), name) not in search.matched:
                    problem = f"matches no {change.table}{' with that where' * bool(change.where)}"
                    self._refuse(change, change.asset, problem, "Check the patterns", name)
            elif place and self._is_built((change.table, name), change, change.asset):
                rows.setdefault(place.part, []).append(place.row)
        for column in change.references:
            name = str(column.references), change.values[column.name]
            if (part := self._part_of(name)) is None:
                self._miss(change, column.name, name)
                return {}
            self._is_built(name, change, column.name)
            can_span = column.references == "buses" and len(TABLES[change.table].bus_columns) > 1
            if not can_span and set(rows) - {part}:
                remedy = "Take this one out of service, and add one there"
                self._refuse(change, column.name, "lies in another substation", remedy, name[1])
        return rows

    def _miss(self, change: Change, key: str, name: Name) -> None:
        """An addition that has no place has a finding of its own."""
        if not change.may_miss and name not in self._added:
            self.findings.append(self._search.unknown(*name, f"{change.place}.{key}"))

    def _is_built(self, name: Name, change: Change, key: str) -> bool:
        """Refuse to change or to use a new asset before it is added."""
        if (addition := self._added.get(name)) is None:
            return True
        if (addition.year or 0) > (change.year or 0):
            problem, remedy = f"is only added in {addition.year}", "Give this change that year too"
        elif key == change.asset and self._changes.index(addition) > self._changes.index(change):
            problem, remedy = "is only added by a later change", "Put that one first"
        else:
            return True
        self._refuse(change, key, problem, remedy, name[1])
        return False

    def _bus_cells(self, bus: str, names: Sequence[str] | None = None) -> dict[str, Any]:
        """Return a stored bus's cells of these columns, or those that a new bus inherits."""
        place = self._search.places["buses", bus]
        table = self._search.grid.part(self._search.infos[place.part]).grid["buses"]
        own = [name for name in table.columns if name in _INHERITED or is_own(name)]
        cells = {
            name: (table.strings(name) if table.schema.by_name[name].is_text else table[name])[
                place.row : place.row + 1
            ].tolist()[0]
            for name in (own if names is None else names)
        }
        return {name: cell for name, cell in cells.items() if cell == cell and cell != ""}

    def _inherited(self, change: Change) -> dict[str, Any]:
        return self._bus_cells(self._hangs_on[change.ids[0]]) if change.table == "buses" else {}

    def _ghost(self, part: str, bus: str, change: Change) -> list[Edit]:
        """Return the edit that gives a part a copy of another's bus, unless it has one."""
        if bus in self._search.grid.part(self._search.infos[part]).grid["buses"].strings("bus_id"):
            return []
        addition = self._added.get(("buses", bus))
        kv = addition.values if addition else self._bus_cells(bus, ["nominal_kv"])
        values = {"bus_id": bus, "nominal_kv": kv["nominal_kv"]}
        return [Edit("buses", (), values, change.place, adds=True)]


def _rows(ids: list[str], wanted: set[str]) -> dict[str, int]:
    """To search for one id takes a tenth of the time of a loop over all."""
    if len(wanted) < 10:
        return {name: ids.index(name) for name in wanted}
    return {name: row for row, name in enumerate(ids) if name in wanted}


def _id_remedy(grid: GridStore, parts: Sequence[PartInfo], table: str, name: str) -> str:
    """Only a few parts are searched: a country has too many ids to compare."""
    for asset, other in ASSETS.items() if table != "buses" else ():
        if other not in (table, "buses") and any(name in own_ids(grid, i, other) for i in parts):
            return f"It is a {asset.replace('_', ' ')}: write {asset} = {name!r}"
    ids = [known for info in parts for known in own_ids(grid, info, table)]
    if len(ids) > MOST_SUGGESTED_FROM:
        ids = [known for known in ids if known.strip().lower() == name.strip().lower()] + ids[:1]
    return suggest(name, ids, f"Their ids look like {ids[0]!r}" if ids else "Check the id")
