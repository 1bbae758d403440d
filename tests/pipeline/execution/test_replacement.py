"""Old results go only once the new ones are on disk, and a read that fails deletes nothing."""

import builtins
import errno
import os
import shutil
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from feederflow.data_schemas.errors import FeederflowError, StoreError
from feederflow.data_schemas.stores import durability
from feederflow.pipeline import export, import_grid, open_results, solve
from support.grids import feeders, write_csv
from support.runs import cut_run, log_of, numbers, stored_grid


@pytest.fixture(params=["exchange", "two renames"])
def each_way(request, monkeypatch):
    """A network file system cannot exchange two folders in one step."""
    if request.param == "two renames":
        monkeypatch.setattr(durability, "_exchanged", lambda *_: False)


def inodes(path):
    return {file.stat().st_ino for file in [path, *path.rglob("*")]}


@contextmanager
def flushed_while_it_stands(old, monkeypatch):
    """Yield the inodes that are flushed before and after `old` gives way, while its data lasts."""
    before, after, fsync, was = set(), set(), os.fsync, old.stat().st_ino
    data = os.open(old / "zarr.json" if old.is_dir() else old, os.O_RDONLY)

    def note(descriptor):
        fsync(descriptor)
        if os.fstat(data).st_nlink:
            (before if old.stat().st_ino == was else after).add(os.fstat(descriptor).st_ino)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", note)
        yield before, after
    os.close(data)


def test_new_stores_and_exports_are_flushed_before_old_ones_go(
    grid, out, tmp_path, each_way, monkeypatch
):
    tables, imported = write_csv(tmp_path / "tables", feeders(100)), tmp_path / "imported.zarr"
    solve(grid, out, load_scale=0.5)
    import_grid(tables, imported)
    export(out, "buses", table := tmp_path / "buses.csv")
    for old, replace in {
        out: lambda: solve(grid, out, overwrite=True),
        imported: lambda: import_grid(tables, imported, overwrite=True),
        table: lambda: export(out, "buses", table),
    }.items():
        with flushed_while_it_stands(old, monkeypatch) as (before, after):
            replace()
        assert inodes(old) <= before
        assert old.is_file() or tmp_path.stat().st_ino in after


def test_a_disk_that_fails_to_flush_keeps_both_results(grid, out, calm, monkeypatch):
    earlier = numbers(solve(grid, out, load_scale=0.5))
    with monkeypatch.context() as patch, pytest.raises(StoreError, match="Input/output error"):
        patch.setattr(os, "fsync", fail)
        solve(grid, out, overwrite=True)
    assert numbers(out) == earlier
    assert numbers(solve(grid, out, resume=True)) == calm
    assert len(log_of(out)) == 1


def test_a_power_cut_between_two_renames_leaves_results_to_resume(grid, out, calm, monkeypatch):
    solve(grid, out, load_scale=0.5)
    at_the_cut, rename = out.parent.with_name(f"{out.parent.name}-cut"), Path.rename

    def copy_all_then_rename(path, target):
        if target == out:
            shutil.copytree(out.parent, at_the_cut, ignore=shutil.ignore_patterns("lock-*"))
        return rename(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(durability, "_exchanged", lambda *_: False)
        patch.setattr(Path, "rename", copy_all_then_rename)
        solve(grid, out, overwrite=True)
    assert not (at_the_cut / out.name).exists()
    assert numbers(solve(grid, at_the_cut / out.name, resume=True)) == calm
    assert log_of(at_the_cut / out.name) == log_of(out)


def fail(*_):
    raise OSError(errno.EIO, os.strerror(errno.EIO))


@contextmanager
def one_read_fails(number, places, monkeypatch):
    """Let the `number`th look at any of these paths fail. Yield the list of looks."""
    looks, places = [], set(map(str, places))

    def failing(function):
        def call(path, *arguments, **options):
            if str(path) in places:
                looks.append(path)
                if len(looks) == number:
                    fail()
            return function(path, *arguments, **options)

        return call

    with monkeypatch.context() as patch:
        for module, name in [(builtins, "open"), (os, "stat"), (os, "lstat"), (os, "listdir")]:
            patch.setattr(module, name, failing(getattr(module, name)))
        yield looks


@pytest.mark.parametrize("replaces", [False, True])
def test_no_failed_read_makes_a_resumed_run_start_anew(tmp_path, replaces, monkeypatch):
    grid = Path(stored_grid(tmp_path / "grid.zarr", 2).folder.path)
    calm = numbers(solve(grid, tmp_path / "calm.zarr"))
    monkeypatch.setattr(os, "fsync", lambda _: None)  # Dozens of runs would wait for the disk.
    start, here = tmp_path / "start", tmp_path / "here"
    if replaces:
        solve(grid, start / "r.zarr", load_scale=0.5)
    cut_run(grid, start / "r.zarr", overwrite=replaces)
    out, new = here / "r.zarr", here / ".r.zarr.run" / "next"
    for number in range(1, 100):
        shutil.rmtree(here, ignore_errors=True)
        shutil.copytree(start, here)
        places = out, out / "zarr.json", new, new / "zarr.json"
        with one_read_fails(number, places, monkeypatch) as looks, suppress(FeederflowError):
            solve(grid, out, resume=True)
        solve(grid, out, resume=True)
        assert log_of(out)[0]["outcome"] == "stopped", looks[-1]
        assert log_of(out)[-1]["parts"]["kept"] > 0
        if len(looks) < number:
            break
    assert 10 < number < 99
    assert numbers(out) == calm


def test_a_store_that_cannot_be_read_is_not_called_absent(grid, out, monkeypatch):
    solve(grid, out)
    for place, use in {
        out: lambda: open_results(out),
        grid: lambda: solve(grid, out.with_name("other.zarr")),
    }.items():
        with (
            one_read_fails(1, [place / "zarr.json"], monkeypatch),
            pytest.raises(StoreError, match=r"cannot be read: Input/output error.*try again"),
        ):
            use()
