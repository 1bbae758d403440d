"""The tables that analyses declare for rows of their own, such as set points or outages."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from ...data_schemas.results import ResultTable
from ...data_schemas.stores.groups import Group
from ...data_schemas.stores.results_store import ResultsStore
from .columns import as_declared, stored_column


def row_tables(
    store: ResultsStore, table: ResultTable, scenario: str, substation: str | None
) -> Iterator[pa.Table]:
    """Yield the rows of each part."""
    for _, group in store.parts(scenario, substation):
        rows = part_rows(group, table)
        place = rows.column_names.index("substation_id") + 1
        rows = rows.add_column(place, "scenario", pa.repeat(scenario, len(rows)))
        yield rows if substation is None else rows.filter(row_owners(group, table) == substation)


def row_owners(group: Group, table: ResultTable) -> np.ndarray:
    """Return each row's substation. A part that was lost with its worker has no rows."""
    name = f"{table.dimension}_substation_id"
    return group[name] if name in group else np.empty(0, object)


def part_rows(group: Group, table: ResultTable) -> pa.Table:
    """Return a part's rows. All parts give the declared types, whatever they have stored."""
    count, columns = len(row_owners(group, table)), {}
    for column in table.columns:
        name = f"{table.dimension}_{column.name}"
        values = stored_column(group, name) if name in group else pa.nulls(count)
        columns[column.name] = as_declared(values, column)
    return pa.table(columns)
