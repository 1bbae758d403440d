"""The grid store: a group for each part, with its rows of the tables and its topology.

A part is what one task solves: a substation, or those that closed ties join. Its last buses may be
ghosts, which are copies of other parts' buses at the far end of something open, or of a branch at
which an HV grid is cut.
"""

import hashlib
import json
import math
import os
from collections.abc import Mapping, Sequence, Set
from dataclasses import asdict, dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..grid import Grid, GridTable
from ..source import OnDemand
from ..tables import TABLES, Column, Table
from ..tables.own import is_own, own_column
from .files import Folder
from .groups import METADATA, SHELF, Group, GroupWriter, Variable, write_group
from .places import folder_at
from .roots import CUT_HV_GRID_VERSION, GRID, header, name_substations, open_root

PARTS = "parts"
TOPOLOGY = "topology"
LAYOUT = f"{TOPOLOGY}.layout"
SAMPLE_ROWS = 1024


@dataclass(frozen=True)
class PartInfo:
    """What is known of a part without opening it.

    `substations` is [""] for the part of buses that belong to none. `buses` leaves out the ghosts,
    whose parts are the `neighbours`. `digest` changes whenever the part's tables do. `features`
    counts what some methods cannot take, such as "meshed_subsystems".
    """

    name: str
    substations: list[str]
    buses: int
    rows: dict[str, int]
    digest: str = ""
    neighbours: list[str] = field(default_factory=list)
    features: dict[str, int] = field(default_factory=dict)

    @property
    def hv_grid(self) -> int:
        """A number that it shares with the other parts under its HV grid, or 0 if it is alone."""
        return self.features.get("hv_grid", 0)

    @property
    def owner(self) -> str:
        return name_substations(self.substations)


@dataclass(frozen=True)
class StoredPart:
    """One part, whose columns are read at each use."""

    info: PartInfo
    group: Group
    synthetic: bool = False

    @cached_property
    def grid(self) -> Grid:
        loaders, plain_text = ({name: {} for name in self.info.rows} for _ in range(2))
        schemas = {name: TABLES[name] for name in self.info.rows}
        for array, entry in self.group.entries.items():
            name, _, column = array.partition(".")
            if name != TOPOLOGY:
                loaders[name][column] = partial(self.group.__getitem__, array)
                if is_own(column):
                    own = own_column(column, entry["dtype"] == "string")
                    schemas[name] = schemas[name].extended((own,))
                if schemas[name].by_name[column].is_text:
                    plain_text[name][column] = loaders[name][column]
                    loaders[name][column] = partial(self.group.text, array)
        tables = {
            name: GridTable(
                schemas[name], length, OnDemand(loaders[name]), OnDemand(plain_text[name])
            )
            for name, length in self.info.rows.items()
        }
        return Grid(tables, self.synthetic)

    def topology(self, name: str) -> Any:
        # Format 1 has no `layout`, but an array for each name.
        if (place := self.group.attributes.get("layout", {}).get(name)) is None:
            return self.group[f"{TOPOLOGY}.{name}"]
        start, shape = place["start"], place["shape"]
        values = self._layout[start : start + math.prod(shape)].reshape(shape)
        return values.astype(place["dtype"], copy=False)

    @cached_property
    def _layout(self) -> np.ndarray:
        return self.group[LAYOUT]

    def copy_to(self, store: Folder) -> None:
        self.group.copy_to(store / PARTS / self.info.name)


def open_part(store: Folder, info: PartInfo, synthetic: bool = False) -> StoredPart:
    folder = store / PARTS / info.name
    group = Group.open(folder, info.owner, is_copy=(folder / SHELF).exists())
    if group.attributes["digest"] != info.digest:
        raise InputError(f"{store} was replaced while in use. Run the command again.")
    return StoredPart(info, group, synthetic)


def read_ahead(store: Folder, info: PartInfo, files: Sequence[str], read: Set[str]) -> None:
    """Look up a part's files, and fetch those that will be `read`."""
    (store / PARTS / info.name).read_ahead([METADATA, *read], [f for f in files if f not in read])


class GridStore:
    """An open grid store: it lists the parts, and opens any one of them."""

    def __init__(self, place: str | os.PathLike[str] | Folder) -> None:
        self.folder = folder_at(place)
        self.attributes = open_root(self.folder, GRID).attributes
        self.parts = [PartInfo(**info) for info in self.attributes["parts"]]
        self.fingerprint: str = self.attributes["fingerprint"]
        self.synthetic: bool = self.attributes["synthetic"]

    def __repr__(self) -> str:
        label = "synthetic grid" if self.synthetic else "grid"
        return (
            f"<{label} {self.folder}: {self.buses:,} buses, {len(self.substations):,} substations>"
        )

    @property
    def buses(self) -> int:
        return sum(info.buses for info in self.parts)

    @property
    def substations(self) -> list[str]:
        return [name for info in self.parts for name in info.substations if name]

    @property
    def own_columns(self) -> dict[str, dict[str, str]]:
        """Those of the whole grid, as `Grid.own_columns` gives them. A part may lack a table."""
        return self.attributes.get("own_columns", {})

    def part(self, info: PartInfo) -> StoredPart:
        return open_part(self.folder, info, self.synthetic)

    def part_of(self, substation: str) -> PartInfo:
        for info in self.parts:
            if substation in info.substations:
                return info
        from difflib import get_close_matches

        near = get_close_matches(str(substation), self.substations, 3, 0.5) or self.substations[:3]
        raise InputError(
            f"There is no substation {substation!r}. Try {', '.join(map(repr, near))}."
        )

    def copy_root_to(self, target: Folder) -> None:
        """Begin a copy. Tasks complete it with `StoredPart.copy_to`."""
        _begin_root(target, self.parts)
        self.folder.copy_files_to(target, {METADATA: METADATA})


def write_column(writer: GroupWriter, table: Table, column: Column, values: Any) -> None:
    # Unpacking numbers that hardly repeat takes longer than reading them whole.
    packed = column.kind is not float or _repeats(values)
    variable = Variable((table.row,), values, column.unit, column.choices, packed)
    writer.write(f"{table.name}.{column.name}", variable, fingerprint=True)


def finish_part(
    writer: GroupWriter,
    digest: str,
    topology: Mapping[str, Variable],
    layout: Mapping[str, np.ndarray],
) -> None:
    """Add the topology to a part's tables. The arrays of `layout` share one file."""
    for name, variable in topology.items():
        writer.write(f"{TOPOLOGY}.{name}", variable)
    places, start = {}, 0
    for name, values in layout.items():
        places[name] = {"start": start, "shape": values.shape, "dtype": values.dtype.name}
        start += values.size
    joined = np.concatenate([values.ravel() for values in layout.values()], dtype=np.int32)
    # Unpacking these would take as long as using them.
    writer.write(LAYOUT, Variable(("layout_entry",), joined, packed=False))
    writer.finish({"digest": digest, "layout": places})


def _repeats(values: np.ndarray) -> bool:
    sample = np.sort(values[:SAMPLE_ROWS]).view(np.int64)
    return 4 * int(np.count_nonzero(sample[1:] != sample[:-1])) < len(sample)


def tables_digest(entries: Mapping[str, Any], buses: int) -> str:
    return _digest([buses, entries])


def write_root(
    folder: Folder,
    parts: Sequence[PartInfo],
    synthetic: bool,
    details: Mapping[str, Any],
    types: Mapping[str, Any] | None = None,
    own_columns: Mapping[str, Any] | None = None,
) -> None:
    """Complete a store whose parts are written. `details` go into every result made from it.

    `types` are the user's own cable and transformer types, by which scenarios can replace assets.
    """
    _begin_root(folder, parts).finish(
        {
            **header(GRID),
            **({"format_version": CUT_HV_GRID_VERSION} if any(p.hv_grid for p in parts) else {}),
            "fingerprint": _digest([info.digest for info in parts]),
            "synthetic": synthetic,
            "details": details,
            "types": types or {},
            **({"own_columns": own_columns} if own_columns else {}),
            "parts": [asdict(info) for info in parts],
        }
    )


def _begin_root(folder: Folder, parts: Sequence[PartInfo]) -> GroupWriter:
    write_group(folder / PARTS)
    writer = GroupWriter(folder)
    rows = [(name, info.name) for info in parts for name in info.substations]
    writer.write("substation_id", Variable(("substation",), [name for name, _ in rows]))
    writer.write("part", Variable(("substation",), [part for _, part in rows]))
    return writer


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:32]
