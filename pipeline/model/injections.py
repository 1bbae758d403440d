"""Loads and generators as injections. Elements count through the loads and then the generators."""

import numpy as np

from ...data_schemas.grid import Grid, GridTable
from ...kernels.arrays import Complex, Index, Real
from ...kernels.injections import CURRENT, IMPEDANCE, POWER, Injections, VoltageControls
from ...kernels.network import BASE_KVA
from ...partitioning.arrays import indices
from .connections import is_connected

Terms = list[tuple[Index, np.ndarray, Real | float]]
_PLAIN_MODELS = {"power": POWER, "current": CURRENT, "impedance": IMPEDANCE}


def injections(grid: Grid) -> tuple[Injections, VoltageControls]:
    loads, generators = grid["loads"], grid["generators"]
    first_generator, v_held_pu = len(loads), generators["voltage_pu"]
    holds, generator_bus = ~np.isnan(v_held_pu), generators["bus_id"]
    s_generator_pu = _powers_pu(generators, 1 / BASE_KVA)
    s_generator_pu.imag[holds] = 0
    terms = _terms(loads, _powers_pu(loads, -1 / BASE_KVA))
    terms += [(row + first_generator, s, e) for row, s, e in _terms(generators, s_generator_pu)]
    element = np.concatenate([row for row, _, _ in terms])
    bus = np.concatenate([loads["bus_id"], generator_bus]).take(element)

    held = indices(holds & is_connected(generators))
    least_pu, most_pu = (generators[f"q_{end}_kvar"][held] / BASE_KVA for end in ("min", "max"))
    controls = VoltageControls(
        generator_bus[held],
        v_held_pu[held],
        np.fmax(least_pu, -np.inf),
        np.fmin(most_pu, np.inf),
        first_generator + held,
    )
    exponent = np.concatenate([np.full(len(row), e) for row, _, e in terms])
    s_pu = np.concatenate([s for _, s, _ in terms])
    return Injections(bus, s_pu, exponent, element), controls


def _powers_pu(table: GridTable, scale: float) -> Complex:
    s_pu = np.empty(len(table), np.complex128)
    s_pu.real, s_pu.imag = table.compact("p_kw") * scale, table.compact("q_kvar") * scale
    return s_pu


def _terms(table: GridTable, s_pu: Complex) -> Terms:
    connected, model = is_connected(table), table.compact("model")
    choices, terms = table.schema.by_name["model"].choices, []
    for name in (*_PLAIN_MODELS, "zip", "exponential"):
        mine = model == choices.index(name)
        if name != "power" and not np.count_nonzero(mine):
            continue
        row = indices(connected & mine)
        s = rest = s_pu if len(row) == len(s_pu) else s_pu[row]
        if name == "zip":
            for kind in ("current", "impedance"):
                p_share, q_share = table[f"p_{kind}_share"][row], table[f"q_{kind}_share"][row]
                terms.append((row, s.real * p_share + 1j * s.imag * q_share, _PLAIN_MODELS[kind]))
                rest = rest - terms[-1][1]
            terms.append((row, rest, POWER))
        elif name == "exponential":
            terms.append((row, s.real + 0j, table["p_exponent"][row]))
            terms.append((row, 1j * s.imag, table["q_exponent"][row]))
        else:
            terms.append((row, s, _PLAIN_MODELS[name]))
    return terms
