"""Loads and voltage sources."""

from typing import Any

import numpy as np

from ...conductors import EARTH, NEUTRAL, PHASES, conductors_text
from .items import Item
from .network import SQRT3, Network, branch_count

_VALUES = {"power": "powers", "current": "currents", "impedance": "impedances"}
_POSITIVE_SEQUENCE = np.exp(-2j * np.pi / 3 * np.arange(3))
# Only a source on earth can be ideal. Any other gets this impedance for each kV, which drops
# less than 1e-6 p.u. for each kiloampere.
_STIFF_OHM_PER_KV = 5e-7


def add_loads(network: Network) -> None:
    for name, load in network.lists["loads"].items():
        bus, conductors = network.bus(load), network.conductors(load)
        is_delta = conductors[-1] in PHASES
        key = load.target("type", _VALUES, "the types of load")
        values = load.complexes(key, branch_count(conductors))
        _refuse_controls(load)
        volts = 1e3 * network.nominal_kv[bus] / (1 if is_delta else SQRT3)
        if key == "impedances" and np.abs(values).min() < 1e-30:
            raise load.error(key, "hold a zero")
        if key != "powers":
            values = volts * np.conj(values if key == "currents" else volts / values)
        kva = values / 1e3
        cells: dict[str, Any] = {}
        if np.any(kva != kva[0]):
            parts = dict(zip(conductors, kva, strict=False))
            for phase, letter in zip(PHASES, "abc", strict=True):
                part = parts.get(phase, 0j)
                cells |= {f"p_{letter}_kw": part.real, f"q_{letter}_kvar": part.imag}
        network.rows.add(
            "loads",
            load.place,
            load_id=name,
            bus_id=bus,
            p_kw=kva.sum().real,
            q_kvar=kva.sum().imag,
            model=load.text("type"),
            phase=conductors_text(conductors),
            connection="delta" if is_delta else "wye",
            **cells,
        )


def _refuse_controls(load: Item) -> None:
    listed = load.data.get("flexible_params") or []
    for data in listed if isinstance(listed, list) else [None]:
        one = Item(load.place, data if isinstance(data, dict) else {})
        if any(one.inner(key).text("type") != "constant" for key in ("control_p", "control_q")):
            problem = "make its power follow the voltage, which is not modelled"
            raise load.error("flexible_params", problem, "Remove them")


def add_sources(network: Network) -> None:
    for name, source in network.lists["sources"].items():
        bus, conductors = network.bus(source), network.conductors(source)
        if conductors[:3] != PHASES and conductors[1:] != (NEUTRAL,):
            raise source.error("phases", "are not modelled", "Use three phases, or one and n")
        volts = source.complexes("voltages", branch_count(conductors))
        if np.abs(volts - volts[0] * _POSITIVE_SEQUENCE[: len(volts)]).max() > 1e-6 * abs(volts[0]):
            raise source.error("voltages", "are unbalanced, which is not modelled", "Balance them")
        phase_v, kv = volts[0] / _POSITIVE_SEQUENCE[conductors[0] - 1], network.nominal_kv[bus]
        if conductors == PHASES:
            # A delta is a star whose point is joined to nothing.
            phase_v /= 1 - _POSITIVE_SEQUENCE[1]
            conductors = (*PHASES, network.star_point(source))
        star, cells = conductors[-1], {}
        has_neutral = NEUTRAL in network.lists["buses"][bus].phases()
        if star > NEUTRAL and network.is_solidly_earthed(bus, star):
            network.earth_directly(bus, star)
            conductors = (*PHASES, EARTH)
        is_earthed = network.is_solidly_earthed(bus, NEUTRAL)
        if conductors != (*PHASES, NEUTRAL if has_neutral else EARTH) or has_neutral != is_earthed:
            cells = {"phases": conductors_text(conductors), "z0_z1_ratio": 1}
            cells["short_circuit_mva"] = kv / _STIFF_OHM_PER_KV
        network.rows.add(
            "sources",
            source.place,
            source_id=name,
            bus_id=bus,
            voltage_pu=abs(phase_v) * SQRT3 / (1e3 * kv),
            angle_deg=np.angle(phase_v, deg=True),
            **cells,
        )
