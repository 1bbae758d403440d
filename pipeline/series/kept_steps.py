"""Storing every step of the substations that a study keeps."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...data_schemas.results.series import SERIES
from ...data_schemas.stores.files import Folder
from ...data_schemas.stores.groups import GroupWriter, describe, write_chunk
from ...kernels.arrays import Mask, Real
from .calendar import Calendar


class Step(NamedTuple):
    """What is stored of a step. Only a grid with tap regulators has their positions."""

    voltage_pu: Real
    angle_deg: Real
    current_a: Real
    loading_percent: Real
    loss_kw: Real
    tap_position: Real | None = None

    def without(self, buses: Mask, branches: Mask) -> "Step":
        """Return it with NaN for these buses and branches."""
        blanked = [values if values is None else values.copy() for values in self]
        for values, rows in zip(blanked, [buses] * 2 + [branches] * 4, strict=True):
            if values is not None:
                values[rows] = np.nan
        return Step._make(blanked)


class StepWriter(NamedTuple):
    """Writes steps as the arrays `step_*`. `places` has each part's folder, and its own rows."""

    calendar: Calendar
    places: dict[str, tuple[Folder, dict[str, Any]]]

    def write(self, chunk: int, steps: Sequence[Step]) -> dict[str, dict[str, Any]]:
        """Write one chunk of each array, and return the arrays' entries by "part/array"."""
        return {
            f"{part}/{name}": entry
            for part, place in self.places.items()
            for name, entry in self._write(*place, chunk, steps).items()
        }

    def _write(
        self, folder: Folder, rows: dict[str, Any], chunk: int, steps: Sequence[Step]
    ) -> dict[str, dict[str, Any]]:
        writer, calendar = GroupWriter(folder), self.calendar
        for field, by_step in zip(Step._fields, zip(*steps, strict=True), strict=True):
            if by_step[0] is None:
                continue
            name = f"step_{field}"
            own = rows[SERIES.array(name).dimensions[1]]
            values = np.stack([step[own] for step in by_step])
            entry = describe(SERIES.variable(name, values), calendar.steps)
            entry["chunk_rows"] = calendar.chunk_steps
            if not values.size:
                entry["constant"] = 0
            if chunk == 0:
                writer.declare(name, entry)
            if values.size:
                (folder / name).make()
                write_chunk(folder / name, entry, chunk, values)
        return writer.entries
