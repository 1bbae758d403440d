"""What a grid must not have, if it is to be optimised."""

import numpy as np

from ....data_schemas.errors import InputError
from ....data_schemas.grid import Grid
from ....data_schemas.tables.controls import INVERTER_MARKS


def require_no_inverters(grid: Grid) -> None:
    """An optimum sets the powers that an inverter's own controls would change again."""
    table = grid["generators"]
    for column in (column for column in INVERTER_MARKS if column in table):
        if (rows := ~np.isnan(table[column]) & table["in_service"]).any():
            name = table.strings("generator_id")[rows][0]
            raise InputError(
                f"optimize cannot follow an inverter's rating, curves or current limit, and the "
                f"generator {name!r} has {column}. Leave those columns out, and give p_max_kw, "
                "q_min_kvar and q_max_kvar."
            )
