"""Stores in a bucket, on an S3-compatible server that the test starts on this machine."""

import logging
import os

import pytest
from feederflow.data_schemas.errors import StoreError
from feederflow.data_schemas.stores.locks import locked
from feederflow.data_schemas.stores.places import folder_at
from feederflow.data_schemas.stores.remote import RemoteFolder
from feederflow.pipeline import InputError, import_grid, solve, summary
from support.grids import feeders, write_csv
from support.runs import faulty_solve, numbers

s3fs = pytest.importorskip("s3fs")
moto_server = pytest.importorskip("moto.server")


@pytest.fixture(scope="module", autouse=True)
def bucket():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = moto_server.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        for name, value in {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
            "AWS_ACCESS_KEY_ID": "test",
            "AWS_SECRET_ACCESS_KEY": "test",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "no_proxy": "127.0.0.1",
        }.items():
            patch.setenv(name, value)
        s3fs.S3FileSystem.clear_instance_cache()
        files = s3fs.S3FileSystem(use_listings_cache=False)
        files.mkdir("grids")
        yield files
    server.stop()


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("s3")
    tables = write_csv(folder / "tables", feeders(100, 200))
    return tables, numbers(solve(tables, folder / "calm.zarr"))


def test_workers_read_from_and_write_to_a_bucket(source, bucket, cli, tmp_path):
    tables, calm = source
    import_grid(tables, "s3://grids/a [1]/grid.zarr")
    cli("solve", "s3://grids/a [1]/grid.zarr", "s3://grids/a [1]/r.zarr", "--workers", 1)
    assert numbers("s3://grids/a [1]/r.zarr") == calm
    assert folder_at("s3://grids/a [1]").names() == ["grid.zarr", "r.zarr"]
    local = solve("s3://grids/a [1]/grid.zarr", tmp_path / "r", previous="s3://grids/a [1]/r.zarr")
    assert (local.summary()["reused_substations"], numbers(local)) == (1, calm)

    bucket.rm_file("grids/a [1]/r.zarr/scenarios/0/0/voltage_pu/c.0")
    with pytest.raises(StoreError, match="substation sub is damaged"):
        numbers("s3://grids/a [1]/r.zarr")


def test_replacing_results_in_a_bucket_survives_cuts(source, tmp_path, monkeypatch):
    import xarray

    grid, url = import_grid(source[0], tmp_path / "grid.zarr"), "s3://grids/b.zarr"
    earlier = numbers(solve(grid, url, load_scale=0.5))
    fault = {"substation": "sub", "error": KeyboardInterrupt()}
    with pytest.raises(KeyboardInterrupt):
        faulty_solve(grid, url, fault, overwrite=True)
    assert numbers(url) == earlier

    def cut_off(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(RemoteFolder, "copy_to", cut_off)
        solve(grid, url, resume=True)
    with pytest.raises(StoreError, match="is unfinished"):
        summary(url)
    assert numbers(solve(grid, url, resume=True)) == source[1]
    assert xarray.open_zarr(url, consolidated=False, chunks=None)["buses"].sum() == 3


def test_what_is_not_ours_in_a_bucket_is_left_alone(source, bucket):
    bucket.pipe_file("grids/notes/today.txt", b"keep")
    with pytest.raises(InputError, match="never replaced"):
        solve(source[0], "s3://grids/notes", overwrite=True)
    store = folder_at("s3://grids/c.zarr")
    with locked(store.sibling("run"), store), pytest.raises(InputError, match="Another run"):
        solve(source[0], str(store))
    with pytest.raises(InputError, match="cannot be written"):
        solve(source[0], "s3://no-such-bucket/r.zarr")
    for place in ("s3://grids", "ftp://127.0.0.1/r.zarr"):
        with pytest.raises(InputError, match="s3://BUCKET/NAME"):
            solve(source[0], place)
