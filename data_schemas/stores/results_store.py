"""The results store: a group for each scenario and part, and the grid that they belong to.

The rows of a part's results are those of its tables, so ids stand once, in the grid. That is a
copy of the grid store, which shares its files with the original where hard links are possible.
The root carries the declarations of the results, and nothing else can be written.
"""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..results import BUILT_IN, NOTHING_MORE, Schema, SchemaError, declaration, with_built_in
from ..variable import Variable
from .files import Folder
from .grid_store import GridStore, PartInfo
from .groups import METADATA, Group, GroupWriter, write_group
from .places import folder_at
from .roots import FORMAT_VERSIONS, RESULTS, SCENARIOS, header, open_root

if TYPE_CHECKING:
    from .locks import Claim

GRID_COPY = "grid"
#: Among a part's details, if it was solved apart from the others under its HV grid.
BY_PASSES = "by_passes"
STATUSES = declaration.STATUSES
OK, DEENERGISED, FAILED = declaration.OK, declaration.DEENERGISED, declaration.FAILED

# In xarray a group inherits the dimensions of the root, and must not give them another length.
IN_A_PART = {"substation": "part_substation"}


@dataclass
class PartResult:
    """The results of one part in one scenario.

    `arrays` come from a `Schema`'s `variables` and `rows`. `substations` has the schema's figures,
    with a number for each of the part's substations. `failures` has a dict with `substation_id`,
    `reason`, `buses` and `customers` for each failed subsystem. `written` lists arrays that other
    tasks have stored.
    """

    arrays: dict[str, Variable]
    substations: dict[str, Any]
    failures: list[dict[str, Any]] = field(default_factory=list)
    solvers: set[str] = field(default_factory=set)
    details: dict[str, Any] = field(default_factory=dict)
    written: dict[str, dict[str, Any]] = field(default_factory=dict)


def result_folder(store: Folder, scenario: int, info: PartInfo) -> Folder:
    return store / SCENARIOS / str(scenario) / info.name


def write_part_result(
    folder: Folder, result: PartResult, input_digest: str, own: Schema = NOTHING_MORE
) -> None:
    """Store results that are built in, or declared in the analysis's `own` schema."""
    _write_arrays(folder, result, own).finish(_attributes(result, input_digest))


def send_part_result(
    folder: Folder,
    result: PartResult,
    input_digest: str,
    claim: "Claim",
    own: Schema = NOTHING_MORE,
) -> Callable[[], None]:
    """Begin to write past the system's cache. Return a function that waits for the end of that."""
    from .direct import DirectChunks

    chunks = DirectChunks()
    writer = _write_arrays(folder, result, own, chunks.put)
    return chunks.write_and_then(partial(writer.finish, _attributes(result, input_digest)), claim)


def _write_arrays(
    folder: Folder, result: PartResult, own: Schema, put: Callable[..., None] | None = None
) -> GroupWriter:
    _check(result, with_built_in(own))
    writer = GroupWriter(folder, dict(result.written), IN_A_PART, put)
    folder.make()
    for name, variable in result.arrays.items():
        writer.write(name, variable)
    return writer


def _check(result: PartResult, schema: Schema) -> None:
    """Refuse what is not declared, and arrays that would not line up as the columns of a table."""
    lengths: dict[str, int] = {}
    for name, (dimensions, values, unit, *_) in result.arrays.items():
        schema.check(name, dimensions, unit)
        if (usual := lengths.setdefault(dimensions[0], len(values))) != len(values):
            raise SchemaError(
                f"The array {name!r} has {len(values):,} values, but others on {dimensions[0]!r} "
                f"have {usual:,}. An array of buses has only the part's own."
            )
    for name, entry in result.written.items():
        schema.check(name, entry["dimensions"], entry["unit"])
    for name in result.substations:
        schema.figure(name)


def _attributes(result: PartResult, input_digest: str) -> dict[str, Any]:
    substations = {
        name: [None if not math.isfinite(value) else value for value in np.asarray(values).tolist()]
        for name, values in result.substations.items()
    }
    return {
        "input_digest": input_digest,
        "substations": substations,
        "failures": result.failures,
        "solvers": sorted(result.solvers),
        "details": result.details,
    }


def begin_results(
    folder: Folder, grid: GridStore, attributes: Mapping[str, Any], own: Schema = NOTHING_MORE
) -> None:
    """Write a root that says the store is unfinished, and declares its results."""
    ours = {"complete": False, "grid_fingerprint": grid.fingerprint, "arrays": {}}
    ours["schema"] = with_built_in(own).as_json
    write_group(folder, {**header(RESULTS), **attributes, **ours})
    grid.copy_root_to(folder / GRID_COPY)
    write_group(folder / SCENARIOS)
    for number, name in enumerate(attributes["scenarios"]):
        write_group(folder / SCENARIOS / str(number), {"scenario": name})


def finish_results(folder: Folder, attributes: Mapping[str, Any]) -> None:
    """Put the table by substation in the root, for xarray, and mark the store as complete."""
    store, writer = ResultsStore(folder), GroupWriter(folder)
    tables = [store.substation_columns(name) for name in store.scenarios]
    writer.write("scenario", Variable(("scenario",), store.scenarios))
    writer.write("substation", Variable(("substation",), tables[0]["substation_id"]))
    count = len(tables[0]["substation_id"])
    for name in dict.fromkeys(
        name for table in tables for name in table if name != "substation_id"
    ):
        values = np.array([table.get(name, [None] * count) for table in tables])
        values = values.astype(float) if values.dtype == object else values
        unit = store.schema.figure(name).unit
        writer.write(name, Variable(("scenario", "substation"), values, unit))
    # Listed, so that a group that goes missing is noticed.
    groups = [name for name in folder.names() if name not in (METADATA, *writer.entries)]
    groups = [name for name in groups if (folder / name / METADATA).exists()]
    writer.finish({**store.attributes, **attributes, "groups": groups, "complete": True})


class ResultsStore:
    """An open results store, finished or not: it opens each part's results in each scenario."""

    def __init__(self, place: str | os.PathLike[str] | Folder) -> None:
        self.folder = folder_at(place)
        self.attributes = open_root(self.folder, RESULTS).attributes
        self.scenarios: list[str] = self.attributes["scenarios"]
        self.complete: bool = self.attributes["complete"]

    def release_other_than(self, version: str | None) -> str | None:
        """Name the release that wrote this store, unless it is that version, in today's format."""
        own, written_as = (
            self.attributes["versions"].get("feederflow"),
            self.attributes["format_version"],
        )
        if written_as != FORMAT_VERSIONS[RESULTS]:
            return f"feederflow {own}, in store format {written_as}"
        return None if own == version else f"feederflow {own}"

    @cached_property
    def schema(self) -> Schema:
        """What the results mean. A store of release 0.1.0 carries no declarations."""
        stored = self.attributes.get("schema")
        if stored is None or stored == BUILT_IN.as_json:
            return BUILT_IN
        return BUILT_IN | Schema.from_json(stored)

    @property
    def analysis(self) -> str:
        """What made the results: a command such as "optimize", or a kind of study."""
        return self.attributes["settings"].get("study") or self.attributes["kind"]

    @cached_property
    def grid(self) -> GridStore:
        return GridStore(self.folder / GRID_COPY)

    def scenario_number(self, scenario: str) -> int:
        if scenario not in self.scenarios:
            known = ", ".join(map(repr, self.scenarios))
            raise InputError(f"There is no scenario {scenario!r}. These results have {known}.")
        return self.scenarios.index(scenario)

    def has(self, scenario: str, info: PartInfo) -> bool:
        return (
            result_folder(self.folder, self.scenario_number(scenario), info) / METADATA
        ).exists()

    def part(self, scenario: str, info: PartInfo) -> Group:
        folder = result_folder(self.folder, self.scenario_number(scenario), info)
        return Group.open(folder, info.owner, shared=True)

    def parts(
        self, scenario: str, substation: str | None = None
    ) -> Iterator[tuple[PartInfo, Group]]:
        """Yield the parts, or that of one substation. An unfinished store has only some."""
        infos: Sequence[PartInfo] = self.grid.parts
        for info in infos if substation is None else [self.grid.part_of(substation)]:
            if self.complete or self.has(scenario, info):
                yield info, self.part(scenario, info)

    def substation_columns(self, scenario: str, substation: str | None = None) -> dict[str, list]:
        return substation_columns(self.parts(scenario, substation), substation)


def stored_figures(group: Group, row: int) -> dict[str, Any]:
    """Return the figures of one of a part's substations. What could not be counted is None."""
    columns = group.attributes["substations"]
    return BUILT_IN.known_figures({name: values[row] for name, values in columns.items()})


def substation_columns(
    parts: Iterable[tuple[PartInfo, Group]], substation: str | None = None
) -> dict[str, list]:
    """Return the table by substation. A value that was not computed is None."""
    rows = [
        {"substation_id": name} | stored_figures(group, row)
        for info, group in parts
        for row, name in enumerate(info.substations)
        if substation in (None, name)
    ]
    names = dict.fromkeys(["substation_id", *(name for row in rows for name in row)])
    return {name: [row.get(name) for row in rows] for name in names}
