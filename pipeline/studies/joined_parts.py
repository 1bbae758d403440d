"""Parts that a scenario connects, as one grid, and the way from its results back to each part."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...data_schemas.grid import Grid
from ...data_schemas.stores.grid_store import StoredPart
from ...data_schemas.stores.groups import Variable
from ...data_schemas.stores.results_store import FAILED, PartResult
from ..model.ghosts import without_ghosts
from ..model.kinds import KINDS
from ..model.prepared import Prepared, prepare


class PartRows(NamedTuple):
    """One part's rows in a joined grid, in their stored order, for each dimension of results."""

    rows: dict[str, np.ndarray]
    substations: list[str]

    def of(self, result: PartResult) -> PartResult:
        """Return the part's own rows of a result for the joined grid."""
        rows = self.rows | {
            variable.dimensions[0]: np.flatnonzero(np.isin(variable.values, self.substations))
            for name, variable in result.arrays.items()
            if name == f"{variable.dimensions[0]}_substation_id"
        }
        arrays = {name: _take(variable, rows) for name, variable in result.arrays.items()}
        details = dict(result.details)
        if "solved_by" in details and {"method", "subsystem_status"} <= arrays.keys():
            used = arrays["method"].values[arrays["subsystem_status"].values != FAILED]
            details["solved_by"] = dict(Counter(arrays["method"].labels[code] for code in used))
        return replace(
            result,
            arrays=arrays,
            substations={
                name: np.asarray(values)[self.rows["substation"]]
                for name, values in result.substations.items()
            },
            failures=[f for f in result.failures if f["substation_id"] in self.substations],
            details=details,
        )


def _take(variable: Variable, rows: Mapping[str, np.ndarray]) -> Variable:
    values = variable.values
    for axis, dimension in enumerate(variable.dimensions):
        if dimension in rows and isinstance(values, np.ndarray):
            values = np.take(values, rows[dimension], axis)
        elif dimension in rows:
            values = [values[row] for row in rows[dimension]]
    return variable._replace(values=values)


def prepare_joined(parts: Sequence[StoredPart], grids: Sequence[Grid]) -> Prepared:
    """Return the parts, with these changed tables, as one. Rows follow each other part by part.

    Everything keeps the substation that it has in the store, whoever feeds it now. The ids stand
    there, and a substation's figures can then be compared from scenario to scenario.
    """
    names = [name for part in parts for name in part.info.substations]
    own = sum(part.info.buses for part in parts)
    grid = grids[0]
    if len(parts) > 1:
        grid = without_ghosts(grids, [part.info.buses for part in parts])[0].loaded()
    prepared = prepare(grid, names, own, is_cut=any(part.info.hv_grid for part in parts))
    if len(names) == 1:
        return prepared
    firsts = np.cumsum([0, *(len(part.info.substations) for part in parts)])
    of_node = prepared.topology["substation"].copy()
    of_branch = np.empty_like(prepared.topology["branch_substation"])
    for number, part in enumerate(parts):
        rows = _stored_rows(parts, number)
        of_node[rows["bus"]] = part.topology("substation")[: part.info.buses] + firsts[number]
        of_branch[rows["branch"]] = part.topology("branch_substation") + firsts[number]
    labels = {"substation": of_node, "branch_substation": of_branch}
    return replace(prepared, topology={**prepared.topology, **labels})


def part_rows(prepared: Prepared, parts: Sequence[StoredPart], number: int) -> PartRows:
    rows, layout = _stored_rows(parts, number), prepared.layout
    # A subsystem counts under the substation of its last row, as in the totals.
    of_subsystem = prepared.topology["substation"][layout.kept[layout.offsets[1:] - 1]]
    rows["subsystem"] = np.flatnonzero(np.isin(of_subsystem, rows["substation"]))
    return PartRows(rows, parts[number].info.substations)


def _stored_rows(parts: Sequence[StoredPart], number: int) -> dict[str, np.ndarray]:
    def span(sizes: list[int]) -> np.ndarray:
        return sum(sizes[:number]) + np.arange(sizes[number])

    def sizes(table: str) -> list[int]:
        return [part.info.rows.get(table, 0) for part in parts]

    starts = np.cumsum([0, *(sum(sizes(kind.table)) for kind in KINDS)])
    return {
        "bus": span([part.info.buses for part in parts]),
        "branch": np.concatenate([starts[k] + span(sizes(t.table)) for k, t in enumerate(KINDS)]),
        "customer": span(sizes("loads")),
        "generator": span(sizes("generators")),
        "tap_regulator": span(sizes("tap_regulators")),
        "substation": span([len(part.info.substations) for part in parts]),
    }
