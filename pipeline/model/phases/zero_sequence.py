"""Which zero-sequence data an unbalanced solve needs, and does not have.

They matter only where zero-sequence current flows: among the lines that hang together with
something unequal. So a balanced grid needs none, and nor does an MV grid above Dyn transformers.
"""

from collections.abc import Iterator

import numpy as np

from ....data_schemas.conductors import PHASES, Conductors, split_return
from ....data_schemas.errors import InputError
from ....data_schemas.grid import Grid, GridTable
from ....kernels.arrays import Mask
from ....kernels.phases.elements import STAR
from ....kernels.phases.lines import ASSUMED_Z0_Z1_RATIO
from ..conductors import SIDES, general_lines, name_rows, of_conductors
from ..connections import is_connected
from ..graphs import Groups
from .injections import has_parts
from .neutrals import has_neutral
from .transformers import ASSUMED, ASSUMED_CORE_PERCENT, GROUP_COLUMNS, needs_core, winding_kinds


def missing_zero_sequence(grid: Grid) -> Iterator[tuple[str, str, str, Mask]]:
    """Yield (table, what they lack, what would be assumed, rows)."""
    if not (unequal := _unequal_buses(grid)).any():
        return
    lines, sources = grid["lines"], grid["sources"]
    blank = np.isnan(lines["r0_ohm_per_km"] + lines["x0_ohm_per_km"])
    blank = np.where(has_neutral(lines), np.isnan(lines["neutral_r_ohm_per_km"]), blank)
    if "r_matrix_ohm_per_km" in lines:
        blank &= lines.strings("r_matrix_ohm_per_km") == ""
    if (blank := blank & is_connected(lines) & unequal[lines["from_bus"]]).any():
        has_impedance = np.hypot(lines["r_ohm_per_km"], lines["x_ohm_per_km"]) > 0
        yield (
            "lines",
            "r0_ohm_per_km and x0_ohm_per_km, or neutral_r_ohm_per_km",
            f"a return like the phases, so {ASSUMED_Z0_Z1_RATIO:g} times r and x",
            blank & has_impedance & (lines["length_km"] > 0),
        )
    blank = ~np.isnan(sources["short_circuit_mva"]) & np.isnan(sources["z0_z1_ratio"])
    yield "sources", "z0_z1_ratio", "1", blank & is_connected(sources) & unequal[sources["bus_id"]]
    for name, sides in SIDES.items():
        if len(table := grid[name]):
            near = np.column_stack([unequal[table[f"{side}_bus"]] for side in sides])
            near &= (is_connected(table) & ~_single_phase(table))[:, None]
            blank, kinds = table.strings(GROUP_COLUMNS[name]) == "", winding_kinds(table)
            yield name, GROUP_COLUMNS[name], ASSUMED[name], blank & near.any(axis=1)
            blank = needs_core(kinds) & np.isnan(table["no_load_current_zero_percent"])
            rows = blank & (near & (kinds == STAR)).any(axis=1)
            yield name, "no_load_current_zero_percent", f"{ASSUMED_CORE_PERCENT:g}", rows


def count_missing(grid: Grid) -> int:
    return sum(int(rows.sum()) for *_, rows in missing_zero_sequence(grid))


def require_zero_sequence(grid: Grid, elsewhere: int = 0) -> None:
    """`elsewhere` counts what other parts of the grid lack."""
    found = [
        f"  {rows.sum():,} {table} lack {what} (assumed: {assumed}): {name_rows(grid[table], rows)}"
        for table, what, assumed, rows in missing_zero_sequence(grid)
        if rows.any()
    ]
    if found:
        more = [f"  ... and {elsewhere:,} rows in other substations."] * bool(elsewhere)
        remedy = (
            "Fill them in, or accept the assumed values with --assume-zero-sequence "
            "(assume_zero_sequence = true in a study)."
        )
        heading = "This grid is unbalanced, and zero-sequence data are missing:"
        raise InputError("\n".join([heading, *found, *more, remedy]))


def _single_phase(table: GridTable) -> Mask:
    return of_conductors(table, "hv_phases", lambda found: len(found) == 2)


def _is_partial(found: Conductors) -> bool:
    return sorted(split_return(found)[0]) != list(PHASES)


def _unequal_buses(grid: Grid) -> Mask:
    buses = []
    for name in ("loads", "generators", "shunts"):
        table = grid[name]
        rows = of_conductors(table, "phase", _is_partial)
        if name != "shunts" and (parts := has_parts(table)).any():
            for pattern in ("p_{}_kw", "q_{}_kvar"):
                values = np.nan_to_num([table[pattern.format(phase)] for phase in "abc"])
                rows |= parts & (np.ptp(values, axis=0) > 0)
        wye = table.is_choice("connection", "wye")
        buses.append(table["bus_id"][rows & wye & is_connected(table)])
    if (general := general_lines(grid["lines"])) is not None:
        buses.append(grid["lines"]["from_bus"][general & is_connected(grid["lines"])])
    for name, sides in SIDES.items():
        single = _single_phase(grid[name]) & is_connected(grid[name])
        buses += [grid[name][f"{side}_bus"][single] for side in sides]
    unequal = np.zeros(len(grid["buses"]), np.bool_)
    if not any(map(len, buses)):
        return unequal
    root = _galvanic_groups(grid)
    unequal[root[np.concatenate(buses)]] = True
    return unequal[root]


def _galvanic_groups(grid: Grid) -> np.ndarray:
    """The zero sequence passes lines and switches, and transformers from star to star."""
    groups = Groups(len(grid["buses"]))
    for name in ("lines", "switches", "branches"):
        table = grid[name]
        closed = is_connected(table, "from_bus") & is_connected(table, "to_bus")
        groups.join(table["from_bus"][closed], table["to_bus"][closed])
    for name, sides in SIDES.items():
        if len(table := grid[name]):
            star = (winding_kinds(table) == STAR) & is_connected(table)[:, None]
            for k, side in enumerate(sides):
                rows = star[:, k] & star[:, k - 1]
                groups.join(table[f"{side}_bus"][rows], table[f"{sides[k - 1]}_bus"][rows])
    return groups.roots()
