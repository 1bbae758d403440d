"""Cut runs, earlier results, and damage."""

import pytest
from feederflow.data_schemas.errors import StoreError
from feederflow.data_schemas.stores.grid_store import GridStore
from feederflow.pipeline import InputError, Limits, open_results, solve, summary
from support.grids import random_tables, write_csv
from support.runs import cut_run, last_substation, log_of, numbers, parts_done, stored_grid


def written(store):
    return {file: file.stat().st_mtime_ns for file in store.glob("scenarios/0/*/*/c.*")}


def test_resume_does_only_what_is_missing(grid, out, calm, capsys):
    cut_run(grid, out)
    assert "--resume" in capsys.readouterr().err
    before, done = written(out), parts_done(out)
    assert summary(out)["complete"] is False
    assert "UNFINISHED" in repr(open_results(out))
    with pytest.warns(UserWarning, match="unfinished"):
        open_results(out).buses()
    with pytest.raises(InputError, match="Finish it with --resume"):
        solve(grid, out)

    solve(grid, out, resume=True)
    assert numbers(out) == calm
    assert before
    assert before.items() < written(out).items()
    first, second = log_of(out)
    assert (first["outcome"], second["outcome"]) == ("stopped", "complete")
    assert second["parts"] == {"kept": done, "reused": 0, "to_solve": parts_done(out) - done}
    assert all(stage["wall_s"] >= 0 < stage["peak_memory_mb"] for stage in second["stages"])
    assert sorted(file.name for file in out.parent.iterdir()) == ["grid.zarr", "results.zarr"]


def test_resume_starts_where_there_is_nothing_and_leaves_a_finished_store_alone(tmp_path, out):
    source = write_csv(tmp_path / "tables", random_tables(1))
    assert solve(source, out, resume=True).summary()["complete"]
    root = (out / "zarr.json").stat().st_mtime_ns
    solve(source, out, resume=True)
    assert (out / "zarr.json").stat().st_mtime_ns == root


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"load_scale": 2}, "load_scale was 1.0, not 2.0"),
        ({"limits": Limits(drop_percent=5)}, "drop_percent was 9.0, not 5"),
        ({"overwrite": True}, "either --resume or --overwrite"),
        ({}, "the grid has changed"),
    ],
)
def test_resume_refuses_another_job(grid, out, change, message):
    cut_run(grid, out)
    before = written(out)
    other = grid if change else stored_grid(out.with_name("other.zarr"), 2)
    with pytest.raises(InputError, match=message):
        solve(other, out, resume=True, **change)
    assert written(out) == before


def test_earlier_results_stay_until_their_replacement_is_complete(grid, out, calm):
    earlier = numbers(solve(grid, out, load_scale=0.5))
    cut_run(grid, out, overwrite=True)
    assert summary(out)["complete"]
    assert numbers(out) == earlier != calm
    assert numbers(solve(grid, out, resume=True)) == calm
    assert log_of(out)[-1]["parts"]["kept"] > 0


def test_bad_input_found_late_leaves_nothing(grid, tmp_path):
    cut_run(grid, tmp_path / "new" / "results.zarr", InputError)
    assert [file.name for file in tmp_path.iterdir()] == ["grid.zarr"]


@pytest.mark.parametrize("place", ["grid.zarr/zarr.json/results", "x" * 300 + "/results"], ids=len)
def test_an_impossible_place_is_bad_input(grid, tmp_path, place):
    with pytest.raises(InputError, match="Choose another path"):
        solve(grid, tmp_path / place)


def damage(file, how):
    content = file.read_bytes()
    file.unlink()
    if how != "missing":
        file.write_bytes(b"" if how == "empty" else bytes([content[0] ^ 1]) + content[1:])


@pytest.mark.parametrize("how", ["missing", "empty", "one bit"])
def test_damaged_results_are_an_error_and_resume_mends_them(grid, out, calm, how):
    solve(grid, out)
    info = last_substation(grid)
    damage(out / "scenarios" / "0" / info.name / "voltage_pu" / "c.0", how)
    with pytest.raises(StoreError, match=f"substation {info.substations[0]} is damaged"):
        open_results(out).buses()
    assert numbers(solve(grid, out, resume=True)) == calm
    assert log_of(out)[-1]["parts"]["to_solve"] == 1


def test_resume_mends_the_copy_of_the_grid(grid, out, calm):
    solve(grid, out)
    (out / "grid" / "parts" / last_substation(grid).name / "buses.bus_id" / "c.0").unlink()
    assert numbers(solve(grid, out, resume=True)) == calm
    assert len(open_results(out).buses()) == summary(out)["buses"]
    assert log_of(out)[-1]["parts"]["to_solve"] == 1


def test_a_damaged_grid_stops_no_other_substation(grid, out):
    parts = GridStore(grid).parts
    damage(grid / "parts" / parts[0].name / "loads.p_kw" / "c.0", "one bit")
    with pytest.raises(StoreError, match=f"substation {parts[0].substations[0]} is damaged"):
        solve(grid, out)
    assert not summary(out)["complete"]
    assert parts_done(out) == len(parts) - 1


def test_an_unforeseen_error_names_its_substation_on_a_cluster_too(grid, out, client):
    error = cut_run(grid, out, ZeroDivisionError, client=client)
    assert last_substation(grid).owner in error.__notes__[0]
    assert parts_done(out) == len(GridStore(grid).parts) - 1


def test_unchanged_substations_are_taken_from_previous_results(tmp_path, out):
    tables = random_tables(3, substations=4, ties=False)
    solve(write_csv(tmp_path / "monday", tables), out)
    tables["loads"][0]["p_kw"] += 1
    tuesday = write_csv(tmp_path / "tuesday", tables)
    anew = solve(tuesday, tmp_path / "anew.zarr")
    figures = solve(tuesday, out, previous=out, overwrite=True).summary()
    assert (figures["solved_substations"], figures["reused_substations"]) == (1, 3)
    assert numbers(out) == numbers(anew)

    other_settings = solve(tuesday, tmp_path / "other.zarr", previous=out, load_scale=0.5)
    assert other_settings.summary()["reused_substations"] == 0
    damage(next(out.glob("scenarios/0/0/voltage_pu/c.0")), "one bit")
    mended = solve(tuesday, tmp_path / "mended.zarr", previous=out)
    assert (mended.summary()["reused_substations"], numbers(mended)) == (3, numbers(anew))


def test_previous_results_need_not_exist(grid, out):
    with pytest.warns(UserWarning, match="everything is solved"):
        assert solve(grid, out, previous=out, overwrite=True).summary()["reused_substations"] == 0
