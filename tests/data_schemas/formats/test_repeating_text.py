"""Parquet columns of a few words, which are read as dictionaries."""

import pyarrow as pa
import pyarrow.parquet as pq
from feederflow.data_schemas.formats import parquet_file, read_source
from feederflow.data_schemas.validation import validate


def test_they_give_the_grid_and_the_findings_of_plain_text(tmp_path, monkeypatch):
    count = 3000
    bus = ["A", " B ", "B", "A"] * (count // 4)
    bus[7], bus[2500] = None, "C"
    tables = {
        "buses": {"bus_id": ["A", "B"], "nominal_kv": [0.4, 0.4]},
        "sources": {"source_id": ["S"], "bus_id": ["A"]},
        "loads": {
            "load_id": [f"C{k}" for k in range(count)],
            "bus_id": bus,
            "p_kw": ["1.5", "2"] * (count // 2),
            "profile": [None] * 1000 + ["shop ", ""] * 1000,
            "model": ["current"] * count,
        },
    }
    for name, columns in tables.items():
        pq.write_table(pa.table(columns), tmp_path / f"{name}.parquet", row_group_size=1000)
    plain = validate(read_source(tmp_path))
    monkeypatch.setattr(parquet_file, "_ROWS_AT_A_TIME", 700)
    source = read_source(tmp_path)
    assert set(source.tables["loads"].columns.repeating) == {"bus_id", "p_kw", "profile", "model"}
    coded = validate(source)
    assert [(f.code, f.index) for f in coded.errors] == [(f.code, f.index) for f in plain.errors]
    assert {f.index for f in coded.errors} == {7, 2500}
    for name, values in plain.grid["loads"].columns.items():
        assert list(coded.grid["loads"].columns[name]) == list(values)
