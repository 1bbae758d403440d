"""A file that is recognised but not read is told how to save it."""

import base64
import gzip
import pickle
import sqlite3
import zipfile
from contextlib import closing

import pytest
from feederflow.data_schemas.errors import InputError
from feederflow.data_schemas.formats import read_source
from support.foreign_files import MATPOWER


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("net.p", pickle.dumps({"bus": {}}, 2), "is a pickle.*from_pickle.*to_json"),
        ("net", pickle.dumps({"bus": {}}, 5), "is a pickle"),
        ("net.json", base64.urlsafe_b64encode(b"\x80" + bytes(80)), "is encrypted.*encryption_key"),
        ("case.mat", b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM", "version 7.3.*save -v7"),
        ("case.mat", b"# Created by Octave 8.4.0\n# name: mpc\n", "Octave's own format.*save -v7"),
        ("case.mat", b"\x00" * 40, "no .mat file of version 5 to 7"),
        ("case.m.gz", gzip.compress(MATPOWER.encode()), "is compressed. Unpack it"),
        ("case.py", b'def case():\n    ppc = {}\n    ppc["baseMVA"] = 1\n', "PYPOWER.*savemat"),
        ("grid.raw", b"0, 100.0, 33\n", "PSS/E.*psse2mpc"),
        ("grid.dgs", b"$$General;ID(a:40)\n", "PowerFactory"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_remedy_fits_the_file(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_source(tmp_path / name)


def test_a_database(tmp_path):
    with closing(sqlite3.connect(tmp_path / "net.db")) as database:
        database.execute("create table bus (vn_kv real)")
    with pytest.raises(InputError, match=r"SQLite database.*from_sqlite"):
        read_source(tmp_path / "net.db")


def test_an_open_document_spreadsheet(tmp_path):
    with zipfile.ZipFile(tmp_path / "grid.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
    with pytest.raises(InputError, match=r"Save it as \.xlsx"):
        read_source(tmp_path / "grid.ods")
