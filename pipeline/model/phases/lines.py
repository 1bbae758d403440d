"""Lines as conductors."""

import numpy as np

from ....data_schemas.conductors import NEUTRAL, parse_conductors, parse_matrix
from ....data_schemas.grid import GridTable
from ....kernels.arrays import Complex, Index, Mask, Real
from ....kernels.phases.elements import from_sequences, pi_sections_pu
from ....kernels.phases.lines import ASSUMED_Z0_Z1_RATIO, mode_admittances_pu
from ....kernels.phases.network import Elements, PlainLines
from ..conductors import LEAST_OHM_PER_KV, MATRICES, WITH_NEUTRAL, coded, general_lines
from ..prepared import Prepared
from .neutrals import continue_neutrals
from .nodes import Wiring

_IMPEDANCES = [f"{name}_ohm_per_km" for name in ("r", "x", "r0", "x0", "neutral_r", "neutral_x")]


def add_lines(wiring: Wiring, prepared: Prepared) -> PlainLines:
    """Add the general lines to the wiring, and return the plain ones."""
    model, table = prepared.model, prepared.grid["lines"]
    branches, count = model.branches, len(table)
    start, end = (wiring.into.take(bus[:count]) for bus in (branches.from_bus, branches.to_bus))
    table, neutral = continue_neutrals(
        table, start, end, model.in_service[:count], len(wiring.into)
    )
    general = general_lines(table)
    wires = np.zeros(len(branches.from_bus), np.int8)
    wires[:count] = (3 + neutral) * model.in_service[:count]
    if general is not None:
        wires[:count][general] = 0
        rows = np.flatnonzero(general & model.in_service[:count]).astype(np.int32)
        table = table.loaded_numbers()
        _add_general(wiring, prepared, table, rows, neutral, *_sequence_values(table, neutral))

    impedances = (np.atleast_1d(table.compact(name)) for name in _IMPEDANCES)
    y_series_pu, y_shunt_pu = mode_admittances_pu(
        wires,
        branches.y_series_pu,
        branches.y_shunt_pu,
        *(np.require(values, np.float64, ["C", "W"]) for values in impedances),
    )
    if "c0_nf_per_km" in table or "g0_us_per_km" in table:
        y_us_per_km = _sequence_values(table, neutral)[1]
        differs = np.flatnonzero((wires[:count] > 0) & (y_us_per_km[1] != y_us_per_km[0]))
        scale = 1e-6 * table["length_km"] * table["parallel"]
        z_base_ohm = model.nominal_kv[branches.from_bus[differs]] ** 2
        y_shunt_pu[differs, 1] = y_us_per_km[1][differs] * scale[differs] * z_base_ohm

    lines = PlainLines(branches.from_bus, branches.to_bus, wires, y_series_pu, y_shunt_pu)
    wiring.mark_lines(lines)
    return lines


def _or(values: Real, default: Real) -> Real:
    return np.where(np.isnan(values), default, values)


def _sequence_values(table: GridTable, neutral: Mask) -> tuple[list[Complex], list[Complex]]:
    """Return z in the positive and zero sequence and the neutral, and y in the first two."""
    given, r, x = table.compact, table["r_ohm_per_km"], table["x_ohm_per_km"]
    ratio = np.where(neutral, 1, ASSUMED_Z0_Z1_RATIO)
    z_1, z_0 = r + 1j * x, _or(given("r0_ohm_per_km"), ratio * r) + 0j
    z_0.imag = _or(given("x0_ohm_per_km"), ratio * x)
    z_n = _or(given("neutral_r_ohm_per_km"), r) + 1j * _or(given("neutral_x_ohm_per_km"), x)
    g, c = table["g_us_per_km"], table["c_nf_per_km"]
    us_per_nf = 2e-3j * np.pi * given("frequency_hz")
    y_0 = _or(given("g0_us_per_km"), g) + us_per_nf * _or(given("c0_nf_per_km"), c)
    return [z_1, np.where(neutral, z_1, z_0), z_n], [g + us_per_nf * c, y_0]


def _add_general(
    wiring: Wiring,
    prepared: Prepared,
    table: GridTable,
    rows: Index,
    neutral: Mask,
    z_ohm_per_km: list[Complex],
    y_us_per_km: list[Complex],
) -> None:
    branches = prepared.model.branches
    texts, codes = zip(*(coded(table, c) for c in ("phases", "to_phases", *MATRICES)), strict=True)
    kinds, kind = np.unique(np.column_stack([*codes, neutral])[rows], axis=0, return_inverse=True)
    members = np.split(rows[np.argsort(kind, kind="stable")], np.cumsum(np.bincount(kind))[:-1])
    us_per_nf = 2e-3j * np.pi * table["frequency_hz"]
    by_size: dict[int, list] = {}
    for found, own in zip(kinds, members, strict=False):
        start, end, *matrices = (texts[k][found[k]] for k in range(len(texts)))
        r, x, c, g = (parse_matrix(text) if text else 0 for text in matrices)
        size = len(r) if isinstance(r, np.ndarray) else 3 + found[-1]
        start = parse_conductors(start) or WITH_NEUTRAL[:size]
        if found[-1] and not matrices[0] and NEUTRAL not in start:
            start = (*start, NEUTRAL)
        z = from_sequences(z_ohm_per_km[0][own], z_ohm_per_km[1][own], len(start))
        y = from_sequences(y_us_per_km[0][own], y_us_per_km[1][own], len(start))
        for place in np.flatnonzero(np.equal(start, NEUTRAL)):
            z[:, place] = z[:, :, place] = y[:, place] = y[:, :, place] = 0
            z[:, place, place] = z_ohm_per_km[2][own]
        if matrices[0]:
            z[:] = r + 1j * x
            if matrices[2] or matrices[3]:
                y[:] = g + us_per_nf[own, None, None] * c
        ends = [
            wiring.nodes(branches.from_bus[own], start),
            wiring.nodes(branches.to_bus[own], parse_conductors(end) or start),
        ]
        by_size.setdefault(len(start), []).append((own, np.hstack(ends), z, y))

    length_km, circuits = table["length_km"], table["parallel"]
    for size, groups in by_size.items():
        own, nodes, z, y = map(np.concatenate, zip(*groups, strict=True))
        kv = prepared.model.nominal_kv[branches.from_bus[own]][:, None, None]
        km, z_base_ohm = length_km[own, None, None], kv**2 * circuits[own, None, None]
        z_ohm, least_ohm = z * km, LEAST_OHM_PER_KV * kv * np.eye(size)
        z_ohm = np.where(np.abs(z_ohm) < least_ohm, least_ohm, z_ohm)
        y_pu = pi_sections_pu(np.divide(z_ohm, z_base_ohm), np.multiply(y, 1e-6 * km * z_base_ohm))
        # A bond between neutrals may join two voltage levels.
        level = np.ones((len(own), 2 * size))
        level[:, size:] = prepared.model.nominal_kv[branches.to_bus[own], None] / kv[:, 0]
        y_pu *= level[:, :, None] * level[:, None, :]
        wiring.add(Elements(nodes, y_pu, own, size, is_line=True))
        pairs = np.column_stack([nodes[:, :size].ravel(), nodes[:, size:].ravel()])
        wiring.tie(pairs)
        wiring.feed(pairs)
        to_earth = np.abs(y.sum(axis=2)) * km[:, 0] > 1e-9 * np.abs(y).sum(axis=2) * km[:, 0]
        wiring.leaks.append(nodes[:, :size][to_earth])
