"""A case's matrices, with their columns named."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ..records import Flags, Records, SourceBuilder
from .columns import CONSTANTS, MATRICES
from .interpreter import Fields


@dataclass
class Case:
    fields: Fields
    builder: SourceBuilder

    def matrix(self, name: str, least_columns: int) -> NDArray[np.float64]:
        values = self.fields.values.get(name)
        if not isinstance(values, np.ndarray):
            raise InputError(f"{self.builder.name}: the case has no matrix mpc.{name}. Add it.")
        if not values.size:
            return np.zeros((0, least_columns))
        if values.shape[1] < least_columns:
            raise InputError(
                f"{self.builder.name}, line {self.fields.row_lines[name][0]}: mpc.{name} has "
                f"{values.shape[1]} columns. Give at least {least_columns}."
            )
        return values.astype(float)

    def records(self, name: str, least_columns: int) -> Records:
        """Return a matrix whose rows go by their line in the file."""
        values = self.matrix(name, least_columns)
        columns = dict(zip(MATRICES[name].split(), values.T, strict=False))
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
