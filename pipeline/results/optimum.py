"""An optimisation's set points and limits, as Arrow tables."""

from collections.abc import Iterator

import pyarrow as pa

from ...data_schemas.errors import InputError
from ...data_schemas.stores.results_store import ResultsStore

# Each table's dimension, its columns of text after the four that both begin with, and its numbers.
TABLES = {
    "setpoints": ("setpoint", ("bus_id",), ("p_kw", "q_kvar", "voltage_pu", "curtailed_kw")),
    "limits": ("limit", ("state", "quantity", "side"), ("limit", "value")),
}


def optimum_tables(
    store: ResultsStore, table: str, scenario: str, substation: str | None
) -> Iterator[pa.Table]:
    if store.attributes["kind"] != "optimize":
        raise InputError(f"{store.folder} has no {table}. They come from feederflow optimize.")
    dimension, texts, numbers = TABLES[table]
    kinds = dict.fromkeys(("kind", "id", "substation_id", *texts), pa.string())
    kinds |= dict.fromkeys(numbers, pa.float64())
    for _, group in store.parts(scenario, substation):
        # A part that its worker did not survive has none.
        stored = f"{dimension}_id" in group
        columns = {name: group[f"{dimension}_{name}"].tolist() if stored else [] for name in kinds}
        rows = pa.table(
            {n: pa.array(columns[n], kind, from_pandas=True) for n, kind in kinds.items()}
        )
        rows = rows.add_column(3, "scenario", pa.repeat(scenario, rows.num_rows))
        if substation is not None:
            rows = rows.filter(
                pa.array([s == substation for s in columns["substation_id"]], pa.bool_())
            )
        yield rows
