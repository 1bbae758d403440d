"""What to tell a planner of a subsystem that is loaded beyond any solution."""

from typing import Any

import numpy as np

from ...kernels.system import Solution
from ..model.prepared import Prepared


def collapse_facts(prepared: Prepared, solution: Solution) -> dict[int, dict[str, Any]]:
    """Return, for each block that is beyond its limit, how much solves and where it is weak."""
    if not solution.collapses:
        return {}
    layout, model, facts = prepared.layout, prepared.model, {}
    ids = prepared.grid["buses"].strings("bus_id")
    for block, (share, row, voltage_pu) in solution.collapses.items():
        # With several steps, the blocks go through the subsystems once for each.
        node = layout.kept[layout.offsets[block % len(layout.radial)] + row]
        facts[block] = {
            "solvable_share": share,
            "weakest_bus_id": ids[node if node < len(ids) else model.extra_bus[node - len(ids)]],
            "weakest_voltage_pu": voltage_pu,
        }
    return facts


def explain_collapses(prepared: Prepared, solution: Solution) -> None:
    """Put those facts in place of the blocks' reasons for failing."""
    for block, facts in collapse_facts(prepared, solution).items():
        # Rounded down, so that the share that is named does solve.
        scale = 10.0 ** (2 - np.floor(np.log10(facts["solvable_share"] or 1)))
        percent = 100 * np.floor(facts["solvable_share"] * scale) / scale
        solution.failures[block] = (
            f"no solution; {percent:.3g}% of its load and generation would solve, with the weakest "
            f"voltage at bus {facts['weakest_bus_id']} ({facts['weakest_voltage_pu']:.2f} p.u.)"
        )
