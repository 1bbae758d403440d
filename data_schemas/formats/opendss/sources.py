"""Voltage sources."""

import numpy as np

from ...conductors import EARTH, PHASES
from .circuit import Circuit
from .elements import Element, NotModelled
from .levels import SQRT3

# Our tables give an impedance's angle as R/X, which a pure resistance does not have.
_HIGHEST_R_X_RATIO = 1e9
# Scripts write X0=1e99 for a source that is not earthed, which no arithmetic survives.
_HIGHEST_Z0_Z1_RATIO = 1e7


def add_source(circuit: Circuit, source: Element, nominal_kv: dict[str, float]) -> None:
    bus, (nodes, returns), size = source.buses[0], source.nodes, source.phases
    if size not in (1, 3):
        raise NotModelled(f"{size} phases", "Use one or three")
    if len(set(returns)) > 1 or (returns[0] != EARTH and source.buses[1] != bus):
        raise NotModelled("a second terminal that is no star point on its bus", "Leave out bus2")
    if returns[0] in PHASES or not set(nodes) <= set(PHASES):
        raise NotModelled("other nodes than phases to a star point", "Use the nodes 1, 2 and 3")
    if size == 3 and source.text("sequence") != "positive":
        raise NotModelled("another sequence than the positive one", "Swap its nodes instead")
    if abs(source.number("frequency") - circuit.hertz) > 1e-3:
        remedy = "Write `Set DefaultBaseFrequency` before `New Circuit`"
        raise NotModelled(f"another frequency than the circuit's {circuit.hertz:g} Hz", remedy)
    y_s = source.admittances_s()[:size, :size]
    if not np.allclose(y_s, y_s.T, rtol=0, atol=1e-9 * np.abs(y_s).max()):
        raise NotModelled("a Z2 that differs from its Z1", "Leave out Z2")
    own, mutual = complex(y_s[0, 0]), complex(y_s[0, 1]) if size == 3 else 0
    y1_s, y0_s = own - mutual, own + 2 * mutual
    if not y1_s:
        raise NotModelled("no short-circuit power", "Give it one")
    z1_ohm = 1 / y1_s
    is_open = abs(y0_s) * _HIGHEST_Z0_Z1_RATIO < abs(y1_s)
    z0_ohm = z1_ohm * _HIGHEST_Z0_Z1_RATIO if is_open else 1 / y0_s
    kv = source.number("basekv") * (SQRT3 if size == 1 else 1)
    # Our single-phase source takes the angle of its phase, and OpenDSS's does not.
    turn_deg = 120 * PHASES.index(nodes[0]) if size == 1 else 0
    conductors = (*nodes, returns[0])
    circuit.add(
        "sources",
        source,
        source_id=source.name,
        substation_id=circuit.script.circuit if source.name == "source" else source.name,
        bus_id=bus,
        voltage_pu=source.number("pu") * kv / nominal_kv[bus],
        angle_deg=source.number("angle") + turn_deg,
        short_circuit_mva=nominal_kv[bus] ** 2 / abs(z1_ohm),
        r_x_ratio=_r_x_ratio(z1_ohm),
        z0_z1_ratio=abs(z0_ohm / z1_ohm),
        r0_x0_ratio=_r_x_ratio(z0_ohm),
        phases=circuit.star_text(source, 0, conductors),
        in_service=source.in_service and source.is_closed(0) and source.is_closed(1),
    )


def _r_x_ratio(z_ohm: complex) -> float:
    least = abs(z_ohm) / _HIGHEST_R_X_RATIO
    if min(z_ohm.real, z_ohm.imag) < -least:
        raise NotModelled("a negative resistance or reactance", "Check its short-circuit data")
    return max(z_ohm.real, 0) / max(z_ohm.imag, least)
