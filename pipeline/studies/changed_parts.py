"""A stored part as a scenario has it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ...data_schemas.grid import Grid
from ...data_schemas.stores.grid_store import StoredPart
from .changes import Edit, edited


@dataclass(frozen=True, kw_only=True)
class ChangedPart(StoredPart):
    """Its `grid` has the edits. The results of the scenario have that grid's rows."""

    stored: StoredPart
    edits: tuple[Edit, ...]

    @cached_property
    def grid(self) -> Grid:
        return edited(self.stored.grid, self.edits)


def changed_part(part: StoredPart, edits: Sequence[Edit]) -> StoredPart:
    if not edits:
        return part
    return ChangedPart(part.info, part.group, part.synthetic, stored=part, edits=tuple(edits))
