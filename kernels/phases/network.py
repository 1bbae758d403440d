"""A grid's conductors in per unit: a third of 1 MVA, and each bus's nominal phase voltage.

On these bases a balanced grid has the same numbers as in the balanced load flow. Each bus has
`width` slots: a, b, c, n and then any others. Node `bus * width + slot` is one conductor of one
bus, and the first node after the last bus is earth.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Complex, Index, Mask, Scalar, scaled
from ..compiling import inlined
from ..injections import VoltageControls
from .ports import Ports

NEUTRAL_SLOT = 3
#: The voltages of a, b and c in the positive sequence.
POSITIVE = np.exp(-2j * np.pi / 3 * np.arange(3))


@inlined
def phases_at(values: Complex, bus: int) -> tuple[Scalar, Scalar, Scalar]:
    return values[bus, 0], values[bus, 1], values[bus, 2]


@inlined
def mean(phases: tuple[Scalar, Scalar, Scalar]) -> complex:
    return scaled(phases[0] + phases[1] + phases[2], 1 / 3)


class PlainLines(NamedTuple):
    """Three equal phases, and perhaps a neutral that is not coupled to them. A row for each branch.

    `wires` is 3 or 4, or 0 for any other branch. The columns of `y_series_pu` are the positive
    sequence, the zero sequence and the neutral; `y_shunt_pu` has the first two, for both ends.
    """

    from_bus: Index
    to_bus: Index
    wires: NDArray[np.int8]
    y_series_pu: Complex
    y_shunt_pu: Complex


class Elements(NamedTuple):
    """Anything else, with equally many terminals: I = y·V − i_source flows in at `nodes`.

    `nodes` is (element, terminal) and `y_pu` (element, terminal, terminal). Elements that are
    branches have their numbers in `branch`, and their first `split` terminals at the start.
    """

    nodes: Index
    y_pu: Complex
    branch: Index | None = None
    split: int = 0
    is_line: bool = False
    i_source_pu: Complex | None = None


class PhaseNetwork(NamedTuple):
    """All that is in service.

    `present` is (bus, slot). `solid` lists the nodes that are solidly earthed, `earthed` those that
    stand for them where buses are merged, and `fixed` the nodes of ideal sources. `pins` tie parts
    without a path to earth to it, and must carry no current.
    """

    present: Mask
    lines: PlainLines
    elements: list[Elements]
    pins: list[Elements]
    earthed: Index
    solid: Index
    fixed: Index
    v_fixed_pu: Complex
    ports: Ports
    controls: VoltageControls

    @property
    def bus_count(self) -> int:
        return self.present.shape[0]

    @property
    def width(self) -> int:
        return self.present.shape[1]

    @property
    def earth(self) -> int:
        return self.present.size
