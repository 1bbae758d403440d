"""The equations that a load-flow method solves, and its answer."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .arrays import Complex, Index, Mask, Real
from .injections import Injections, VoltageControls
from .linear_solvers import LinearSolver, SolverOptions
from .sparse import SparseRows

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Factors(NamedTuple):
    """Factors of Y that outlive a solve, by their range of blocks. This view starts at `first`."""

    solvers: dict[tuple[int, int], LinearSolver]
    first: int = 0

    def close(self) -> None:
        while self.solvers:
            self.solvers.popitem()[1].close()


@dataclass(frozen=True)
class System:
    """Y·V = I_source + conj(S(V) / V), over the buses whose voltage is not known.

    Y is block diagonal: rows `offsets[k]:offsets[k + 1]` are subsystem k. Fixed voltages and source
    impedances are folded into Y and I_source. The rows are in elimination order already, so that a
    `radial` block, whose graph is a tree, factorises without fill. Radial blocks come first.
    `v_start_pu` is where Newton starts, if not at the no-load voltages. Its power forms take the
    current mismatch in the rows `by_current`.
    """

    y_rows_pu: SparseRows
    i_source_pu: Complex
    injections: Injections
    controls: VoltageControls
    offsets: Index
    radial: Mask
    v_start_pu: Complex | None = None
    factors: Factors | None = None
    by_current: Mask | None = None

    @property
    def size(self) -> int:
        return len(self.i_source_pu)

    @property
    def block_count(self) -> int:
        return len(self.radial)

    @cached_property
    def y_pu(self) -> "csr_array":
        return self.y_rows_pu.to_scipy()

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
        # Sorting pays only for a caller that takes the blocks one by one.
        if stop - first == 1:
            order, starts = self._terms_by_block
            injections = self.injections.take(order[starts[first] : starts[stop]])
        else:
            injections = self.injections.take(_within(self.injections.bus, top, end))
        controls = self.controls.take(_within(self.controls.bus, top, end))
        return System(
            self.y_rows_pu.block(top, end),
            self.i_source_pu[top:end],
            replace(injections, bus=injections.bus - top),
            replace(controls, bus=controls.bus - top),
            self.offsets[first : stop + 1] - top,
            self.radial[first:stop],
            None if self.v_start_pu is None else self.v_start_pu[top:end],
            self.factors and self.factors._replace(first=self.factors.first + first),
            None if self.by_current is None else self.by_current[top:end],
        )

    def select(self, blocks: np.ndarray) -> tuple["System", Mask]:
        """Return the subsystems `blocks`, in rising order, as one system, and which rows it has."""
        rows = np.isin(self.block_of_row, blocks)
        if len(blocks) == self.block_count:
            return self, rows
        new_row = (np.cumsum(rows) - 1).astype(np.int32)
        injections = self.injections.take(rows[self.injections.bus])
        controls = self.controls.take(rows[self.controls.bus])
        y_pu = self.y_pu[np.flatnonzero(rows)]
        chosen = System(
            SparseRows(y_pu.data, new_row[y_pu.indices], y_pu.indptr.astype(np.int32, copy=False)),
            self.i_source_pu[rows],
            replace(injections, bus=new_row[injections.bus]),
            replace(controls, bus=new_row[controls.bus]),
            np.append(0, np.cumsum(np.diff(self.offsets)[blocks])).astype(np.int32),
            self.radial[blocks],
            None if self.v_start_pu is None else self.v_start_pu[rows],
            by_current=None if self.by_current is None else self.by_current[rows],
        )
        return chosen, rows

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
    """An iteration ends when no voltage moves by `tolerance_pu`. Methods have own step limits.

    `start` is "no-load", "linear", or anything else for the system's own. The linear methods fit
    their impedances at `voltage_estimate_pu`, and `acceleration` is for Gauss-Seidel. Without
    `rescues`, auto gives up on a block as soon as its first method does.
    """

    tolerance_pu: float = 1e-8
    max_iterations: int | None = None
    solver: SolverOptions = field(default_factory=SolverOptions)
    start: str | None = None
    voltage_estimate_pu: float = 1.0
    acceleration: float = 1.0
    rescues: bool = True


class Collapse(NamedTuple):
    """The largest share of a block's power that solves, and the weakest row then, from its top."""

    share: float
    row: int
    voltage_pu: float


@dataclass
class Solution:
    """Voltages by row, and how each block fared.

    `failures` gives the reason for each block that has no solution, and `methods` the method of
    each block that was not solved by the one asked for. `q_control_pu` is the reactive power of
    each voltage control, and `solvers` names the linear solvers that did the work. `collapses`
    tells, of some failed blocks, how far they would have solved.
    """

    v_pu: Complex
    iterations: Index
    q_control_pu: Real
    failures: dict[int, str] = field(default_factory=dict)
    methods: dict[int, str] = field(default_factory=dict)
    solvers: set[str] = field(default_factory=set)
    collapses: dict[int, Collapse] = field(default_factory=dict)

    @staticmethod
    def empty(system: System) -> "Solution":
        return Solution(
            np.full(2 * system.size, np.nan).view(np.complex128),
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
        self._take_notes(range(first, stop), part)

    def take_over(self, system: System, blocks: np.ndarray, rows: Mask, part: "Solution") -> None:
        """Do the same with the solution of `system.select(blocks)`."""
        self.v_pu[rows] = part.v_pu
        self.iterations[blocks] = part.iterations
        self.q_control_pu[rows[system.controls.bus]] = part.q_control_pu
        self._take_notes(blocks.tolist(), part)

    def _take_notes(self, blocks: Sequence[int], part: "Solution") -> None:
        for name in ("failures", "methods", "collapses"):
            mine = getattr(self, name)
            if mine:
                for block in blocks:
                    mine.pop(block, None)
            mine.update({blocks[k]: note for k, note in getattr(part, name).items()})
        self.solvers |= part.solvers
