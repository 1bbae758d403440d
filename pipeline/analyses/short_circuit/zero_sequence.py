"""The zero sequence, in which a neutral conductor counts as the whole return."""

from collections.abc import Iterator

import numpy as np

from ....data_schemas.conductors import parse_matrix
from ....data_schemas.grid import Grid, GridTable
from ....kernels.arrays import Complex, Index, Mask, Real
from ....kernels.elements import line_admittances_pu
from ....kernels.faults.impedances import Impedances
from ....kernels.network import BASE_KVA
from ....kernels.phases.elements import DELTA, STAR, ZIGZAG, Winding, zero_sequence_pu
from ....kernels.phases.lines import ASSUMED_Z0_Z1_RATIO, LEAST_RATIO
from ...model.conductors import SIDES, coded, of_conductors, with_sequence_values
from ...model.connections import is_connected
from ...model.graphs import Groups
from ...model.kinds import branch_slices
from ...model.phases.neutrals import has_neutral
from ...model.phases.transformers import (
    ASSUMED,
    ASSUMED_CORE_PERCENT,
    GROUP_COLUMNS,
    needs_core,
    winding_kinds,
    zero_core_pu,
)
from .gaps import Gap, first_given, is_model
from .infeeds import grid_infeeds
from .network import FaultNetwork


def zero_sequence_gaps(grid: Grid, case: str) -> Iterator[Gap]:
    """What is assumed here is what a solve with phases assumes."""
    lines, sources, earthings = grid["lines"], grid["sources"], grid["earthings"]
    r_0, x_0, _ = _line_values(with_sequence_values(grid)["lines"])
    if (rows := np.isnan(r_0 + x_0) & is_connected(lines)).any():
        rows &= (lines["length_km"] > 0) & (
            np.hypot(lines["r_ohm_per_km"], lines["x_ohm_per_km"]) != 0
        )
        missing = "r0_ohm_per_km and x0_ohm_per_km, or neutral_r_ohm_per_km"
        yield Gap("lines", missing, rows, f"{ASSUMED_Z0_Z1_RATIO:g} times r and x")
    column = f"fault_{case}_x0_x_ratio"
    rows = is_model(sources, "grid") & np.isnan(
        first_given(sources[column], sources["z0_z1_ratio"])
    )
    yield Gap("sources", f"{column} or z0_z1_ratio", rows, "1, so an earthed source")

    star_buses = [sources["bus_id"]]
    for name, sides in SIDES.items():
        if len(table := grid[name]):
            on, column, kinds = is_connected(table), GROUP_COLUMNS[name], _kinds(table)
            texts, code = coded(table, column)
            yield Gap(name, column, on & (np.array(texts) == "")[code], ASSUMED[name])
            rows = on & needs_core(kinds) & ~_has_own_values(table, "fault_core_x0_percent")
            rows &= np.isnan(table["no_load_current_zero_percent"])
            yield Gap(name, "no_load_current_zero_percent", rows, f"{ASSUMED_CORE_PERCENT:g}")
            for side in sides:
                star_buses.append(table[f"{side}_bus"])
                if (rows := on & _is_led_out(table, side)).any():
                    rows &= ~_buses_with_neutral(grid)[table[f"{side}_bus"]]
                    yield Gap(
                        name, f"a line with a neutral at the star point of {side}_phases", rows
                    )
    if "phases" in sources:
        rows = is_connected(sources) & of_conductors(sources, "phases", _ends_off_earth)
        rows &= ~_buses_with_neutral(grid)[sources["bus_id"]]
        yield Gap("sources", "a line with a neutral at their star point", rows)
    if len(earthings):
        rows = is_connected(earthings) & ~np.isin(earthings["bus_id"], np.concatenate(star_buses))
        yield Gap("earthings", "a model away from a star point", rows, "they carry no current")
    if "p0_kw" in grid["shunts"] or "q0_kvar" in grid["shunts"]:
        shunts = grid["shunts"]
        differs = [
            np.abs(shunts[a] - shunts[b]) > 0 for a, b in (("p0_kw", "p_kw"), ("q0_kvar", "q_kvar"))
        ]
        rows = is_connected(shunts) & np.any(differs, axis=0)
        yield Gap("shunts", "a model of their own zero sequence", rows, "they carry no current")


def zero_sequence_impedances_pu(network: FaultNetwork) -> Complex:
    """Return Z₀ at every bus. It is infinite where nothing leads to earth."""
    model, grid = network.prepared.model, network.grid
    start, end, count = model.branches.from_bus, model.branches.to_bus, len(model.nominal_kv)
    y_series_pu, y_earth_pu = network.y_series_pu.copy(), np.zeros(count, np.complex128)
    _add_lines(network, y_series_pu, y_earth_pu)
    _add_sources(network, y_earth_pu)
    for name in SIDES:
        if len(grid[name]):
            _add_transformers(network, grid[name], y_series_pu, y_earth_pu)

    groups, joins = Groups(count), (y_series_pu != 0) | (model.is_link & model.in_service)
    groups.join(start[joins], end[joins])
    root, earthed = groups.roots(), np.zeros(count, np.bool_)
    earthed[root[y_earth_pu != 0]] = True
    floats = ~earthed.take(root)
    # Any admittance makes such a group regular, and its result is replaced.
    y_earth_pu[floats] = 1
    z_pu = Impedances(network.layout, y_series_pu, network.ratio, y_earth_pu).own_pu
    z_pu[floats] = np.inf
    return z_pu


def _line_values(lines: GridTable) -> tuple[Real, Real, Real]:
    """Return r₀, x₀ and c₀ for each km. The current passes a neutral thrice: z₀ = z₁ + 3·zₙ."""
    given, r, x = lines.compact, lines["r_ohm_per_km"], lines["x_ohm_per_km"]
    r_0, x_0 = lines["r0_ohm_per_km"], lines["x0_ohm_per_km"]
    if "neutral_r_ohm_per_km" in lines:
        neutral = has_neutral(lines)
        r_0 = np.where(neutral, r + 3 * given("neutral_r_ohm_per_km"), r_0)
        x_0 = np.where(neutral, x + 3 * first_given(given("neutral_x_ohm_per_km"), x), x_0)
    values = [r_0, x_0, first_given(lines["c0_nf_per_km"], given("c_nf_per_km"))]
    if "r_matrix_ohm_per_km" in lines:
        has_matrix = lines.strings("r_matrix_ohm_per_km") != ""
        for k, name in enumerate(("r_matrix_ohm", "x_matrix_ohm", "c_matrix_nf")):
            texts, code = coded(lines, f"{name}_per_km")
            found = np.array([_of_matrix(text, is_series=k < 2) for text in texts])[code]
            values[k] = np.where(has_matrix & ~np.isnan(found), found, values[k])
    return values[0], values[1], values[2]


def _of_matrix(text: str, is_series: bool) -> float:
    """Equal currents in the phases, which return through a fourth conductor if there is one."""
    if not text or len(matrix := parse_matrix(text)) not in (3, 4):
        return np.nan
    currents = np.array([1, 1, 1, -3 * is_series])[: len(matrix)]
    return float(currents @ matrix @ currents) / 3


def _buses_with_neutral(grid: Grid) -> Mask:
    lines, found = grid["lines"], np.zeros(len(grid["buses"]), np.bool_)
    texts, code = coded(lines, "r_matrix_ohm_per_km")
    four_wires = np.array([bool(text) and len(parse_matrix(text)) > 3 for text in texts])[code]
    for column in ("from_bus", "to_bus"):
        found[lines[column][(has_neutral(lines) | four_wires) & is_connected(lines, column)]] = True
    return found


def _ends_off_earth(conductors: tuple[int, ...]) -> bool:
    return len(conductors) == 4 and conductors[3] != 0


def _is_led_out(table: GridTable, side: str) -> Mask:
    return of_conductors(table, f"{side}_phases", _ends_off_earth)


def _kinds(table: GridTable) -> Index:
    """A star point that is led out carries current, whatever the vector group says."""
    kinds = winding_kinds(table)
    for k, side in enumerate(SIDES[table.schema.name]):
        named = of_conductors(table, f"{side}_phases", lambda found: len(found) == 4)
        kinds[named & ~np.isin(kinds[:, k], (DELTA, ZIGZAG)), k] = STAR
    return kinds


def _has_own_values(table: GridTable, *more: str) -> Mask:
    if table.schema.name != "transformers":
        return np.zeros(len(table), np.bool_)
    values = [table[name] for name in ("fault_r0_percent", "fault_x0_percent", *more)]
    return ~np.isnan(np.sum(values, axis=0))


def _add_lines(network: FaultNetwork, y_series_pu: Complex, y_earth_pu: Complex) -> None:
    model, lines = network.prepared.model, with_sequence_values(network.grid)["lines"]
    count, (r_0, x_0, c_0) = len(lines), _line_values(lines)
    if np.isnan(r_0 + x_0).any():
        r_0 = first_given(r_0, ASSUMED_Z0_Z1_RATIO * lines["r_ohm_per_km"])
        x_0 = first_given(x_0, ASSUMED_Z0_Z1_RATIO * lines["x_ohm_per_km"])
    y_shunt_pu, ideal = np.empty(count, np.complex128), np.empty(count, np.bool_)
    r_0, x_0, g_0, c_0, frequency_hz, circuits = (
        np.require(np.atleast_1d(values), np.float64, ["C", "W"])
        for values in (
            *(r_0 * network.warming, x_0, 0.0, c_0),
            *map(lines.compact, ("frequency_hz", "parallel")),
        )
    )
    line_admittances_pu(
        lines["length_km"],
        (r_0, x_0, g_0, c_0),
        frequency_hz,
        circuits,
        model.branches.from_bus,
        model.nominal_kv,
        y_series_pu,
        y_shunt_pu,
        ideal,
    )
    y_series_pu[:count][ideal] = network.y_series_pu[:count][ideal] / LEAST_RATIO
    off = np.flatnonzero(~model.in_service[:count])
    y_series_pu[off] = y_shunt_pu[off] = 0
    for bus in model.branches[:2]:
        y_earth_pu.imag += np.bincount(bus[:count], y_shunt_pu.imag / 2, len(y_earth_pu))


def _add_sources(network: FaultNetwork, y_earth_pu: Complex) -> None:
    sources, case = network.grid["sources"], network.chosen.case
    rows, y_pu = grid_infeeds(network.grid, network.prepared.model.nominal_kv, network.chosen)
    z_pu = 1 / y_pu
    r_x = first_given(sources[f"fault_{case}_r0_x0_ratio"], sources["r0_x0_ratio"])[rows]
    r_x = first_given(r_x, z_pu.real / z_pu.imag)
    by_size_pu = first_given(sources["z0_z1_ratio"], 1.0)[rows] * np.abs(z_pu) / np.hypot(r_x, 1)
    x_pu = first_given(sources[f"fault_{case}_x0_x_ratio"][rows] * z_pu.imag, by_size_pu)
    np.add.at(y_earth_pu, sources["bus_id"][rows], 1 / (x_pu * (r_x + 1j)))


def _add_transformers(
    network: FaultNetwork, table: GridTable, y_series_pu: Complex, y_earth_pu: Complex
) -> None:
    """Each winding of three is a transformer to a star point, which is an earthed star."""
    model, where, kinds = network.prepared.model, branch_slices(network.grid), _kinds(table)
    sides, count = SIDES[table.schema.name], len(table)
    windings = [_winding(network, table, side, kinds[:, k]) for k, side in enumerate(sides)]
    zero_ratios = np.array([table["z0_z1_ratio"], table["r0_x0_ratio"]])
    if len(sides) == 2:
        lv_pu = table["lv_kv"] / model.nominal_kv[table["lv_bus"]]
        core_pu = zero_core_pu(table, table["rating_kva"], kinds) * table["parallel"] / lv_pu**2
        legs = [(where["transformer"], *windings)]
    else:
        core_pu = zero_core_pu(table, table["hv_rating_kva"], kinds) / 3
        limbs = Winding(np.full(count, STAR, np.int32), np.zeros(count, np.complex128))
        legs = [(where[f"winding_{s}"], w, limbs) for s, w in zip(sides, windings, strict=True)]
    for rows, first, second in legs:
        ratio, on = (
            network.ratio[rows.start - model.branches.plain_count :][:count],
            model.in_service[rows],
        )
        y_pu, y_core_pu = y_series_pu[rows].copy(), np.nan_to_num([core_pu / 2, core_pu / 2])
        if (own := _has_own_values(table)).any():
            y_own_pu, y_own_core_pu = _own_values_pu(network, table, kinds)
            y_pu[own], y_core_pu[:, own] = y_own_pu[own], y_own_core_pu[:, own]
            zero_ratios[:, own] = [[1], [np.nan]]
        ports = zero_sequence_pu(y_pu * on, y_core_pu * on, ratio, zero_ratios, first, second)
        y_series_pu[rows] = through_pu = -ports[:, 0, 1] * ratio
        for k, share_pu in enumerate((through_pu / ratio**2, through_pu)):
            left_pu = ports[:, k, k] - share_pu
            # What rounding leaves of a difference must not pass for a way to earth.
            left_pu[np.abs(left_pu) < 1e-12 * np.abs(share_pu)] = 0
            np.add.at(y_earth_pu, model.branches[:2][k][rows], left_pu)


def _winding(network: FaultNetwork, table: GridTable, side: str, kind: Index) -> Winding:
    """A neutral conductor starts at the star point, so its current passes no earthing there."""
    bus = table[f"{side}_bus"]
    z_ohm = table[f"{side}_earthing_r_ohm"] + 1j * table[f"{side}_earthing_x_ohm"]
    if z_ohm.any():
        z_ohm[_buses_with_neutral(network.grid)[bus]] = 0
        z_ohm[of_conductors(table, f"{side}_phases", bool)] = 0
    return Winding(kind, z_ohm / network.prepared.model.nominal_kv[bus] ** 2)


def _own_values_pu(
    network: FaultNetwork, table: GridTable, kinds: Index
) -> tuple[Complex, Complex]:
    """Return the series and core admittances, from a T of the leakage's two parts and the core.

    The core counts only where no delta or zigzag carries the current.
    """
    lv_pu = table["lv_kv"] / network.prepared.model.nominal_kv[table["lv_bus"]]
    base_pu = BASE_KVA / table["rating_kva"] / table["parallel"] * lv_pu**2 / 100
    z_pu = (table["fault_r0_percent"] + 1j * table["fault_x0_percent"]) * base_pu
    z_pu *= network.correction
    core_pu = (table["fault_core_r0_percent"] + 1j * table["fault_core_x0_percent"]) * base_pu
    hv_pu, lv_side_pu = z_pu * table["fault_hv_share"], z_pu * (1 - table["fault_hv_share"])
    through = (kinds == STAR).all(axis=1) & (np.abs(core_pu) > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        products = hv_pu * lv_side_pu + core_pu * z_pu
        y_core_pu = np.where(through, np.array([lv_side_pu, hv_pu]) / products, 0)
        by_no_load_pu = (
            zero_core_pu(table, table["rating_kva"], kinds) * table["parallel"] / lv_pu**2
        )
        alone_pu = np.where(np.isnan(core_pu), by_no_load_pu, 1 / (z_pu + core_pu))
        y_core_pu = np.where(needs_core(kinds), alone_pu / 2, y_core_pu)
        return np.where(through, core_pu / products, 1 / z_pu), y_core_pu
