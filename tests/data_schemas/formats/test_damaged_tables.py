"""Whatever is done to a file, it gives a grid or our own error."""

import contextlib
import io
import random
import zipfile

import pytest
from feederflow.data_schemas.errors import InputError
from feederflow.data_schemas.formats.tables_out import write_tables
from feederflow.data_schemas.validation import load_grid
from support.sources import EXAMPLES, VILLAGE, contents, village_with

ROUNDS = 60
SCRAPS = [
    b'"',
    b",",
    b";",
    b"\n",
    b"\r",
    b"\0",
    b"\xff",
    b"-",
    b"1e999",
    b"{",
    b"}",
    b"[",
    b"=",
    b" ",
]


def damaged(data, rng):
    for _ in range(rng.randint(1, 3)):
        at, to = sorted(rng.randint(0, len(data)) for _ in range(2))
        data = rng.choice(
            [
                data[:at] + rng.choice(SCRAPS) + data[at:],
                data[:at] + rng.choice(SCRAPS) + data[at + 1 :],
                data[:at] + rng.randbytes(1) + data[at + 1 :],
                data[:at] + data[at + rng.randint(1, 9) :],
                data[:to] + data[at:],
                data[:at] + data[to:],
            ]
        )
    return data


def try_damage(files, source, damage=damaged, mapping=None):
    rng, refused = random.Random(1), 0
    for _ in range(ROUNDS):
        file = rng.choice(sorted(files))
        whole = file.read_bytes()
        file.write_bytes(damage(whole, rng))
        refused += 1
        with contextlib.suppress(InputError):
            contents(load_grid(source, mapping))
            refused -= 1
        file.write_bytes(whole)
    assert refused > ROUNDS / 10


def test_damaged_csv(tmp_path):
    folder = village_with(tmp_path)
    try_damage(list(folder.iterdir()), folder)


def test_damaged_parquet(tmp_path):
    write_tables(load_grid(VILLAGE), tmp_path / "grid", "parquet")
    try_damage(list((tmp_path / "grid").iterdir()), tmp_path / "grid")


def damaged_inside(data, rng):
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(packed, "w") as new:
        victim = rng.choice([name for name in old.namelist() if name.startswith("xl/")])
        for name in old.namelist():
            new.writestr(name, damaged(old.read(name), rng) if name == victim else old.read(name))
    return packed.getvalue()


@pytest.mark.parametrize("damage", [damaged, damaged_inside])
def test_damaged_workbook(tmp_path, damage):
    write_tables(load_grid(VILLAGE), tmp_path / "grid.xlsx", "xlsx")
    try_damage([tmp_path / "grid.xlsx"], tmp_path / "grid.xlsx", damage)


@pytest.mark.parametrize("victims", ["*.toml", "*.csv"])
def test_damaged_mapping_or_mapped_files(tmp_path, victims):
    for file in (EXAMPLES / "own-export").iterdir():
        (tmp_path / file.name).write_bytes(file.read_bytes())
    try_damage(list(tmp_path.glob(victims)), tmp_path, mapping=tmp_path / "mapping.toml")
