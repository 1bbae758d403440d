"""A stored part as a scenario has it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from ...data_schemas.grid import Grid
from ...data_schemas.stores.grid_store import GridStore, PartInfo, StoredPart
from ...data_schemas.tables import TABLES
from ..model.kinds import KINDS
from .changes import Edit, EditedPart, EditedParts
from .edits import added_rows, edited


@dataclass(frozen=True, kw_only=True)
class ChangedPart(StoredPart):
    """Its `grid` has the edits. The results of the scenario have that grid's rows.

    Its topology is the stored one, unless the edits add or move something.
    """

    stored: StoredPart
    edits: tuple[Edit, ...]

    @cached_property
    def grid(self) -> Grid:
        return edited(self.stored.grid, self.edits)

    def topology(self, name: str) -> Any:
        return self._topology[name] if has_other_rows(self.edits) else self.stored.topology(name)

    @cached_property
    def _topology(self) -> dict[str, Any]:
        """Stored assets keep their substations, and a new one gets that which feeds it."""
        from ..model.prepared import prepare

        stored, info = self.stored, self.stored.info
        topology = dict(
            prepare(
                self.grid, info.substations, self.info.buses, is_cut=bool(info.hv_grid)
            ).topology
        )
        topology["substation"][: info.buses] = stored.topology("substation")[: info.buses]
        is_old = [np.arange(len(self.grid[k.table])) < info.rows.get(k.table, 0) for k in KINDS]
        topology["branch_substation"][np.concatenate(is_old)] = stored.topology("branch_substation")
        return topology


def has_other_rows(edits: Sequence[Edit]) -> bool:
    """Return whether the edits add an asset or move one."""
    return any(
        edit.adds or not edit.values.keys().isdisjoint(TABLES[edit.table].bus_columns)
        for edit in edits
    )


def changed_part(part: StoredPart, edits: Sequence[Edit]) -> StoredPart:
    if not edits:
        return part
    rows = Counter(part.info.rows) + Counter(edit.table for edit in edits if edit.adds)
    buses = part.info.buses + len(added_rows(edits, "buses"))
    info = replace(part.info, rows=dict(rows), buses=buses)
    return ChangedPart(info, part.group, part.synthetic, stored=part, edits=tuple(edits))


class GridWithVariants(GridStore):
    """A grid store with a further part for each one whose assets or labels a scenario changes.

    An analysis that plans on it sees every profile and class that any scenario uses.
    """

    def __init__(self, grid: GridStore, variants: Sequence[EditedPart]) -> None:
        vars(self).update(vars(grid))
        self._stored, self._variants = grid, {}
        # They are numbered within their part, so that the names do not depend on other parts.
        for name, alike in groupby(variants, lambda member: member.info.name):
            self._variants |= {f"{name}~{number}": member for number, member in enumerate(alike)}
        self.parts = [*grid.parts, *(replace(m.info, name=n) for n, m in self._variants.items())]

    @property
    def buses(self) -> int:
        return self._stored.buses

    @property
    def substations(self) -> list[str]:
        return self._stored.substations

    def part(self, info: PartInfo) -> StoredPart:
        member = self._variants.get(info.name, EditedPart(info))
        return changed_part(self._stored.part(member.info), member.edits)

    def variant(self, member: EditedPart) -> PartInfo:
        """Return the part that stands for one with these edits."""
        name = next((name for name, other in self._variants.items() if other == member), None)
        return member.info if name is None else replace(member.info, name=name)


def with_variants(
    grid: GridStore, planned: Sequence[EditedParts], among: Sequence[PartInfo] | None = None
) -> GridWithVariants:
    """Return the grid with the variants of all its parts, or of those `among`."""
    names, variants = {info.name for info in among or grid.parts}, []
    for groups in planned:
        for name in names.intersection(groups):
            member = next(m for m in groups[name] if m.info.name == name)
            if any(map(_changes_labels, member.edits)) and member not in variants:
                variants.append(member)
    return GridWithVariants(grid, sorted(variants, key=lambda member: member.info.name))


def _changes_labels(edit: Edit) -> bool:
    """Loads and generators are selected by any of their columns, and by those of their buses."""
    uses_profile = any(name.endswith("profile") for name in edit.values)
    return uses_profile or has_other_rows([edit]) or edit.table in ("loads", "generators", "buses")
