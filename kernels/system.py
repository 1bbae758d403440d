"""The equations that a load-flow method solves, and its answer."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from .arrays import Complex, Index, Mask, Real
from .injections import Injections, VoltageControls
from .linear_solvers import SolverOptions


@dataclass(frozen=True)
class System:
    """Y·V = I_source + conj(S(V) / V), over the buses whose voltage is not known.

    Y is block diagonal: rows `offsets[k]:offsets[k + 1]` are subsystem k. Fixed voltages and source
    impedances are folded into Y and I_source. The rows are in elimination order already, so that a
    `radial` block, whose graph is a tree, factorises without fill. Radial blocks come first.
    """

    y_pu: csr_array
    i_source_pu: Complex
    injections: Injections
    controls: VoltageControls
    offsets: Index
    radial: Mask

    @property
    def size(self) -> int:
        return len(self.i_source_pu)

    @property
    def block_count(self) -> int:
        return len(self.radial)

    @cached_property
    def block_of_row(self) -> Index:
        return np.repeat(np.arange(self.block_count, dtype=np.int32), np.diff(self.offsets))

    def current_mismatch_pu(self, v_pu: Complex) -> Complex:
        """Return ΔI = I_source + I(V) − Y·V, without the reactive power of voltage controls."""
        return self.i_source_pu + self.injections.current_pu(v_pu) - self.y_pu @ v_pu

    def blocks(self, first: int, stop: int) -> "System":
        """Return subsystems `first` to `stop - 1` as a system of their own."""
        if first == 0 and stop == self.block_count:
            return self
        top, end = int(self.offsets[first]), int(self.offsets[stop])
        indptr = self.y_pu.indptr[top : end + 1]
        entries = slice(indptr[0], indptr[-1])
        y_pu = csr_array(
            (self.y_pu.data[entries], self.y_pu.indices[entries] - top, indptr - indptr[0]),
            shape=(end - top, end - top),
        )
        # Sorting pays only for a caller that takes the blocks one by one.
        if stop - first == 1:
            order, starts = self._terms_by_block
            injections = self.injections.take(order[starts[first] : starts[stop]])
        else:
            injections = self.injections.take(_within(self.injections.bus, top, end))
        controls = self.controls.take(_within(self.controls.bus, top, end))
        return System(
            y_pu,
            self.i_source_pu[top:end],
            replace(injections, bus=injections.bus - top),
            replace(controls, bus=controls.bus - top),
            self.offsets[first : stop + 1] - top,
            self.radial[first:stop],
        )

    @cached_property
    def _terms_by_block(self) -> tuple[Index, Index]:
        block = self.block_of_row[self.injections.bus]
        order = np.argsort(block, kind="stable").astype(np.int32)
        return order, np.searchsorted(block[order], np.arange(self.block_count + 1)).astype(
            np.int32
        )


def _within(bus: Index, top: int, end: int) -> Index:
    return np.flatnonzero((bus >= top) & (bus < end)).astype(np.int32)


@dataclass(frozen=True)
class Settings:
    """An iteration ends when no voltage moves by `tolerance_pu`. Methods have own step limits."""

    tolerance_pu: float = 1e-8
    max_iterations: int | None = None
    solver: SolverOptions = field(default_factory=SolverOptions)


@dataclass
class Solution:
    """Voltages by row, and how each block fared.

    `failures` gives the reason for each block that has no solution, and `methods` the method of
    each block that was not solved by the one asked for. `q_control_pu` is the reactive power of
    each voltage control, and `solvers` names the linear solvers that did the work.
    """

    v_pu: Complex
    iterations: Index
    q_control_pu: Real
    failures: dict[int, str] = field(default_factory=dict)
    methods: dict[int, str] = field(default_factory=dict)
    solvers: set[str] = field(default_factory=set)

    @staticmethod
    def empty(system: System) -> "Solution":
        return Solution(
            np.full(system.size, complex(np.nan, np.nan)),
            np.zeros(system.block_count, np.int32),
            np.full(len(system.controls.bus), np.nan),
        )

    @staticmethod
    def failed(system: System, reason: str) -> "Solution":
        solution = Solution.empty(system)
        solution.failures = dict.fromkeys(range(system.block_count), reason)
        return solution

    def insert(self, system: System, first: int, part: "Solution") -> None:
        """Take over the solution of `system.blocks(first, ...)`, replacing what was there."""
        stop = first + len(part.iterations)
        top, end = system.offsets[first], system.offsets[stop]
        self.v_pu[top:end] = part.v_pu
        self.iterations[first:stop] = part.iterations
        self.q_control_pu[_within(system.controls.bus, top, end)] = part.q_control_pu
        for mine, theirs in ((self.failures, part.failures), (self.methods, part.methods)):
            if mine:
                for block in range(first, stop):
                    mine.pop(block, None)
            mine.update({first + block: text for block, text in theirs.items()})
        self.solvers |= part.solvers
