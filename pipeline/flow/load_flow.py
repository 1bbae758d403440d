"""A solved state of a grid, and the equations that gave it. Both hide the number of phases."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...kernels.arrays import Complex, Index, Mask, Real
from ...kernels.inverters import Outputs
from ...kernels.network import BASE_KVA
from ...kernels.system import Collapse, Settings, Solution, System
from ..model.powers import Scale
from ..model.prepared import Prepared
from ..model.regulators import Regulated
from .failed_zones import FailedZone, lost_buses
from .limits import Violations
from .readings import Readings
from .settings import Limits, SolveSettings


class Equations(ABC):
    """The equations of one state of a grid, or of some steps that differ only in their powers."""

    prepared: Prepared
    system: System

    @abstractmethod
    def solve(self, numerics: Settings | None = None) -> Solution:
        """Solve by the settings' method, perhaps with other tolerances."""

    @abstractmethod
    def load_flow(self, solution: Solution) -> "LoadFlow":
        """Return all voltages and flows. A subsystem out of balance joins the failures."""

    def measured_pu(self, solution: Solution) -> Complex:
        """Return each row's voltage as a meter has it."""
        return solution.v_pu


class Admittances(ABC):
    """A network that is assembled, and factorised at its first solve, for any powers."""

    #: How many steps `equations` should be given together, for the best speed.
    steps_at_once = 1

    def __init__(self, prepared: Prepared, settings: SolveSettings, numerics: Settings) -> None:
        self.prepared, self.settings, self.numerics = prepared, settings, numerics

    @staticmethod
    @abstractmethod
    def are_shared(first: Prepared, second: Prepared) -> bool:
        """Return whether two states differ only in their powers."""

    @abstractmethod
    def equations(self, prepared: Prepared, steps: Scale | None = None) -> Equations:
        """Return those of a state that shares these, or of it times each (step, element)."""

    @abstractmethod
    def close(self) -> None:
        """Free the factors. The next solve makes new ones."""


def with_link_currents(
    i_pu: Complex, branch: Index, at_start: Mask, link: Index, i_link_pu: Complex
) -> Complex:
    """Return the currents into these ends with those of the ideal links among them added."""
    order, mine = np.argsort(link), np.isin(branch, link)
    own_pu = i_link_pu[order[np.searchsorted(link, branch[mine], sorter=order)]]
    i_pu[mine] += np.where(at_start[mine, None], own_pu, -own_pu)
    return i_pu


def missed_balance(error_pu: float) -> str:
    """Return the reason for failing a solution that breaks Kirchhoff's current law."""
    return f"the solution misses the power balance by {error_pu * BASE_KVA:.3g} kVA"


@dataclass(frozen=True, kw_only=True)
class LoadFlow(ABC):
    """Voltages and flows of one state, or of several steps. All is NaN where there is no solution.

    `solution` tells how each block fared; the blocks are the subsystems of one step after another.
    `error_pu` estimates, for each block, how far an approximate method's voltage magnitudes are
    from the exact ones. Where there are tap regulators, `prepared` has their final positions, and
    `tap_position` and `tap_in_band` give them by branch. `failed_zones` have no numbers, and the
    rest of their subsystems is solved on an assumption about them: see `containment`.
    """

    equations: Equations
    method: str
    v_pu: Complex
    solution: Solution
    error_pu: Real | None = None
    tap_position: Real | None = None
    tap_in_band: np.ndarray | None = None
    failed_zones: tuple[FailedZone, ...] = ()
    #: Buses whose subsystems rest on such an assumption about a zone in another part.
    conditional_buses: tuple[int, ...] = ()

    @property
    def prepared(self) -> Prepared:
        return self.equations.prepared

    @property
    @abstractmethod
    def step_count(self) -> int: ...

    @property
    @abstractmethod
    def bus_voltages_pu(self) -> Complex:
        """The first step's voltages by bus or, with three phases, as (bus, conductor)."""

    @abstractmethod
    def _blank(self, buses: Mask, branches: Index) -> None:
        """Mark these as not computed, in place."""

    @abstractmethod
    def _read(self) -> Readings: ...

    @property
    @abstractmethod
    def has_no_voltage(self) -> Mask:
        """Which (step, bus) are de-energised or failed."""

    @property
    @abstractmethod
    def angle_deg(self) -> Real:
        """The first step's angle at each bus; with three phases, that of a."""

    @property
    @abstractmethod
    def q_control_pu(self) -> Real:
        """The first step's Q of each generator that holds a voltage inside a subsystem."""

    @abstractmethod
    def conductor_polar(self, step: int = 0) -> tuple[Real, Real]:
        """Return magnitudes and angles by bus or, with three phases, as (bus, conductor)."""

    @abstractmethod
    def supplies_pu(self) -> tuple[Index, Complex]:
        """Return the sources' buses, and the power supplied as (step, one of those)."""

    @abstractmethod
    def regulated_pu(self, regulated: Regulated) -> Real:
        """Return what each regulator measures: |V − Z·I|, with the current I that it delivers."""

    @abstractmethod
    def phasors_pu(self, bus: Index) -> Complex:
        """Return the first step's voltages to earth at these buses, as (bus, slot)."""

    @abstractmethod
    def end_currents_pu(self, branch: Index, at_start: Mask) -> Complex:
        """Return the first step's currents into one end of these branches, as (branch, slot)."""

    @abstractmethod
    def inverter_outputs(self) -> Outputs | None:
        """Return how each of `prepared.inverters` stands, if there are any."""

    @cached_property
    def step_readings(self) -> Readings:
        """The readings, with the step as the first axis."""
        return self._read()

    @cached_property
    def readings(self) -> Readings:
        """The readings of the first step, which is usually the only one."""
        return self.step_readings.at(0)

    @property
    def failed(self) -> Mask:
        """Which (step, subsystem) have no solution."""
        failed = np.zeros(len(self.solution.iterations), np.bool_)
        failed[list(self.solution.failures)] = True
        return failed.reshape(self.step_count, -1)

    @property
    def is_conditional(self) -> bool:
        return bool(self.failed_zones or self.conditional_buses)

    def check(self, limits: Limits) -> Violations:
        """Return which limits the first step breaks, and by how much."""
        return Violations(
            self.readings, limits, not (self.solution.failures or self.is_conditional)
        )

    def supply_kw(self) -> Real:
        """Return what the sources deliver, as (step, substation)."""
        bus, s_pu = self.supplies_pu()
        supply_kw = np.zeros((self.step_count, len(self.prepared.substations)))
        np.add.at(supply_kw.T, self.prepared.topology["substation"][bus], s_pu.real.T * BASE_KVA)
        return supply_kw

    def without(
        self, reasons: Mapping[int, str], collapses: Mapping[int, Collapse] | None = None
    ) -> "LoadFlow":
        """Return it with these blocks failed too, and so without any of their numbers."""
        failures = self.solution.failures | dict(reasons)
        solution = replace(self.solution, failures=failures, collapses=dict(collapses or {}))
        flow = self.equations.load_flow(solution)
        if self.error_pu is not None:
            flow = replace(flow, error_pu=np.where(flow.failed.ravel(), np.nan, self.error_pu))
        subsystem = self.prepared.topology["subsystem"]
        left = tuple(z for z in self.failed_zones if subsystem[z.buses[0]] not in failures)
        return self._with_controls_of(flow).with_failed_zones(left)

    def with_failed_zones(self, zones: tuple[FailedZone, ...]) -> "LoadFlow":
        """Return it without the numbers of these zones and their branches. This one is spent."""
        if not zones:
            return self
        lost, (start, end) = lost_buses(self.prepared, zones), self.prepared.network.branches[:2]
        self._blank(lost, np.flatnonzero(lost[start] | lost[end]).astype(np.int32))
        return self._with_controls_of(replace(self, failed_zones=zones))

    def _with_controls_of(self, flow: "LoadFlow") -> "LoadFlow":
        """Return `flow` with the states of this one's controls, wherever it has numbers."""
        if self.tap_position is None or self.tap_in_band is None:
            return flow
        unknown = np.isnan(flow.readings.loss_kw)
        return replace(
            flow,
            tap_position=np.where(unknown, np.nan, self.tap_position),
            tap_in_band=np.where(unknown, np.int8(-1), self.tap_in_band),
        )

    def with_taps(self, regulated: Regulated, position: Real) -> Self:
        """Return it with the regulators' positions, and whether each is within its band."""
        measured_pu, count = self.regulated_pu(regulated), len(self.prepared.model.in_service)
        solved = ~np.isnan(measured_pu)
        tap_position, in_band = np.full(count, np.nan), np.full(count, -1, np.int8)
        tap_position[regulated.branch[solved]] = position[solved]
        in_band[regulated.branch[solved]] = regulated.regulators.excess_pu(measured_pu)[solved] == 0
        return replace(self, tap_position=tap_position, tap_in_band=in_band)
