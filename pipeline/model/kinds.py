"""The kinds of branch, in the order in which results list them."""

from typing import NamedTuple

from ...data_schemas.grid import Grid

STAR = "star"


class Kind(NamedTuple):
    """A kind of branch, with its table and the columns there that name its ends."""

    name: str
    table: str
    from_column: str
    to_column: str


# The first two have no ratio, which the kernels rely on.
KINDS = (
    Kind("line", "lines", "from_bus", "to_bus"),
    Kind("switch", "switches", "from_bus", "to_bus"),
    Kind("transformer", "transformers", "hv_bus", "lv_bus"),
    Kind("winding_hv", "three_winding_transformers", "hv_bus", STAR),
    Kind("winding_mv", "three_winding_transformers", "mv_bus", STAR),
    Kind("winding_lv", "three_winding_transformers", "lv_bus", STAR),
    Kind("branch", "branches", "from_bus", "to_bus"),
)


def branch_slices(grid: Grid) -> dict[str, slice]:
    """Return where each kind stands in the list of all branches."""
    slices, start = {}, 0
    for kind in KINDS:
        slices[kind.name] = slice(start, start + len(grid[kind.table]))
        start += len(grid[kind.table])
    return slices
