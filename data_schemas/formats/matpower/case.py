"""A case's matrices, with their columns named."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ..records import Flags, Records, SourceBuilder
from ..unknown_names import unknown_names
from .columns import CONSTANTS, MATRICES
from .interpreter import Fields
from .inventory import COLUMNS_WITHOUT_EFFECT, LAST_COLUMNS_OF_FORMAT_1


@dataclass
class Case:
    """The fields of `mpc`, and the builder of our tables from them."""

    fields: Fields
    builder: SourceBuilder

    @cached_property
    def present(self) -> dict[str, str]:
        """The fields that are not empty, each with the full name of its first part."""
        names = (name for name, value in self.fields.values.items() if np.asarray(value).size)
        return {name.split(".")[0]: name for name in reversed(list(names))}

    def place(self, name: str) -> str:
        return f"{self.builder.name}, {self.fields.row_word} {self.fields.row_lines[name][0]}"

    @cached_property
    def is_format_1(self) -> bool:
        """Without a stated version, MATPOWER goes by the width of `gen`."""
        version = self.fields.values.get("version")
        if version is None:
            return self.matrix("gen", 1).shape[1] < CONSTANTS["APF"]
        return isinstance(version, str) and version == "1"

    def matrix(self, name: str, least_columns: int) -> NDArray[np.float64]:
        values = self.fields.values.get(name)
        if not isinstance(values, np.ndarray):
            raise InputError(f"{self.builder.name}: the case has no matrix mpc.{name}. Add it.")
        if not values.size:
            return np.zeros((0, least_columns))
        if values.shape[1] < least_columns:
            raise InputError(
                f"{self.place(name)}: mpc.{name} has {values.shape[1]} columns. "
                f"Give at least {least_columns}."
            )
        return values.astype(float)

    def records(self, name: str, least_columns: int) -> Records:
        """Return a matrix whose rows go by their line in the file."""
        values, names = self.matrix(name, least_columns), MATRICES[name].split()
        further = (
            len(names) + 1 + np.flatnonzero(np.nan_to_num(values[:, len(names) :]).any(axis=0))
        )
        place = f"{self.builder.name}, mpc.{name}"
        self.builder.findings += unknown_names(place, "column", map(str, further), ())
        if self.is_format_1 and name in LAST_COLUMNS_OF_FORMAT_1:
            names = names[: CONSTANTS[LAST_COLUMNS_OF_FORMAT_1[name]]]
        columns = {
            column: cells
            for column, cells in zip(names, values.T, strict=False)
            if column not in COLUMNS_WITHOUT_EFFECT[name]
        }
        lines = np.array(self.fields.row_lines[name][: len(values)], np.int64)
        return Records(self.builder.name, f"mpc.{name}", columns, lines, self.builder.findings)

    @cached_property
    def base_mva(self) -> float:
        value = self.matrix("baseMVA", 1)
        if value.size != 1 or not 0 < value.item() < np.inf:
            raise InputError(f"{self.builder.name}: mpc.baseMVA must be one positive number.")
        return value.item()

    @cached_property
    def bus(self) -> Records:
        return self.records("bus", CONSTANTS["BASE_KV"])

    @cached_property
    def gen(self) -> Records:
        return self.records("gen", CONSTANTS["GEN_STATUS"])

    @cached_property
    def branch(self) -> Records:
        return self.records("branch", CONSTANTS["BR_STATUS"])

    def buses_of(self, records: Records, column: str) -> NDArray[np.intp]:
        return records.lookup(column, self.bus.whole("BUS_I"), "mpc.bus")

    def is_type(self, name: str) -> Flags:
        return self.bus.complete("BUS_TYPE") == CONSTANTS[name]
