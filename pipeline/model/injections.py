"""Loads and generators as injections. Elements count through the loads and then the generators."""

import numpy as np

from ...data_schemas.grid import Grid, GridTable
from ...kernels.arrays import Complex, Index, Real
from ...kernels.injections import CURRENT, IMPEDANCE, POWER, Injections, VoltageControls
from ...kernels.network import BASE_KVA
from .connections import is_connected

Terms = list[tuple[Index, np.ndarray, Real | float]]


def injections(grid: Grid) -> tuple[Injections, VoltageControls]:
    loads, generators = grid["loads"], grid["generators"]
    first_generator = len(loads)
    v_held_pu = generators["voltage_pu"]
    holds = ~np.isnan(v_held_pu)
    s_load_pu = (loads["p_kw"] + 1j * loads["q_kvar"]) * (-1 / BASE_KVA)
    q_kvar = np.where(holds, 0, generators["q_kvar"])
    s_generator_pu = (generators["p_kw"] + 1j * q_kvar) * (1 / BASE_KVA)
    terms = _terms(loads, s_load_pu)
    terms += [(row + first_generator, s, e) for row, s, e in _terms(generators, s_generator_pu)]
    element = np.concatenate([row for row, _, _ in terms])
    bus = np.concatenate([loads["bus_id"], generators["bus_id"]])

    held = np.flatnonzero(holds & is_connected(generators)).astype(np.int32)
    controls = VoltageControls(
        bus[first_generator + held],
        v_held_pu[held],
        np.nan_to_num(generators["q_min_kvar"][held] / BASE_KVA, nan=-np.inf),
        np.nan_to_num(generators["q_max_kvar"][held] / BASE_KVA, nan=np.inf),
        first_generator + held,
    )
    exponent = np.concatenate([np.broadcast_to(e, len(row)) for row, _, e in terms])
    s_pu = np.concatenate([s for _, s, _ in terms])
    return Injections(bus[element], s_pu, exponent, element), controls


def _terms(table: GridTable, s_pu: Complex) -> Terms:
    connected = is_connected(table)
    model = table["model"]
    choices = table.schema.by_name["model"].choices

    def rows(name: str) -> Index:
        return np.flatnonzero(connected & (model == choices.index(name))).astype(np.int32)

    terms: Terms = []
    for name, exponent in (("power", POWER), ("current", CURRENT), ("impedance", IMPEDANCE)):
        row = rows(name)
        terms.append((row, s_pu[row], exponent))
    if len(row := rows("zip")):
        s = rest = s_pu[row]
        for name, exponent in (("current", CURRENT), ("impedance", IMPEDANCE)):
            p_share, q_share = table[f"p_{name}_share"][row], table[f"q_{name}_share"][row]
            terms.append((row, s.real * p_share + 1j * s.imag * q_share, exponent))
            rest = rest - terms[-1][1]
        terms.append((row, rest, POWER))
    if len(row := rows("exponential")):
        terms.append((row, s_pu[row].real + 0j, table["p_exponent"][row]))
        terms.append((row, 1j * s_pu[row].imag, table["q_exponent"][row]))
    return terms
