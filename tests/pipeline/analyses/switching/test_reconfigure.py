"""Reconfiguration against a published optimum and exhaustive search."""

import numpy as np
import pandapower.networks as pn
import pytest
from feederflow.pipeline import InputError, reconfigure, solve
from support.grids import write_csv
from support.switching_grids import Peer, tied_feeders

QUIET = {"switchable": "all", "progress": False}


def test_case33bw_reaches_the_published_least_loss(tmp_path):
    results = reconfigure(pn.case33bw(), tmp_path / "out.zarr", **QUIET)
    summary, branches = results.summary(), results.branches()
    assert summary["losses_before_kw"] == pytest.approx(202.68, abs=0.005)
    assert summary["losses_kw"] == pytest.approx(139.55, abs=0.005)
    opened = branches.branch_id[branches.status == "deenergised"].astype(int) + 1
    assert sorted(opened) == [7, 9, 14, 32, 37]


@pytest.mark.parametrize(("seed", "max_actions"), [(1, None), (3, 2), (5, 4), (7, 1)])
def test_it_equals_exhaustive_search(tmp_path, seed, max_actions):
    tables = tied_feeders(seed, kw=900)
    peer, grid = Peer(tables), write_csv(tmp_path / "grid", tables)
    results = reconfigure(grid, tmp_path / "out.zarr", max_actions=max_actions, **QUIET)

    def merit(closed):
        excess, loss_kw = peer.solve(closed)
        return np.maximum(excess, 0).sum(), loss_kw

    states = peer.states(peer.closed, 4 if max_actions is None else max_actions // 2)
    best = min(merit(state) for state, _, supplied in states if supplied == len(peer.customers))
    closed = peer.replayed(results.table("switching").sort_values("step"))
    assert peer.supplied(closed) == (len(peer.customers), True)
    assert merit(closed) == pytest.approx(best, rel=1e-6)
    assert results.summary()["losses_kw"] == pytest.approx(best[1], rel=1e-6)


@pytest.mark.parametrize("joins", [False, True])
def test_the_written_grid_has_the_same_load_flow(tmp_path, joins):
    tables = tied_feeders(1, kw=900)
    write_csv(tmp_path / "grid", tables)
    text = 'grid = "grid"\n'
    if joins:
        tie = next(r for r in tables["lines"][9:] if "1" in (r["from_bus"][0], r["to_bus"][0]))
        text += f'[[scenario]]\nname = "s"\n[[scenario.change]]\nline = "{tie["line_id"]}"\n'
        text += "in_service = true\n"
    (tmp_path / "study.toml").write_text(text)
    results = reconfigure(
        tmp_path / "study.toml", tmp_path / "out.zarr", grid_out=tmp_path / "new", **QUIET
    )
    again = solve(tmp_path / "new", tmp_path / "again.zarr", progress=False)
    assert results.summary()["switching_actions"]
    ours, theirs = (r.branches().set_index("branch_id").sort_index() for r in (results, again))
    assert ours.p_from_kw.to_numpy() == pytest.approx(
        theirs.p_from_kw.to_numpy(), nan_ok=True, abs=1e-3
    )
    assert ours.feeder_id[ours.status == "ok"].equals(theirs.feeder_id[ours.status == "ok"])


def test_a_folder_in_the_way_is_refused_before_the_run(tmp_path):
    grid = write_csv(tmp_path / "grid", tied_feeders(1))
    with pytest.raises(InputError, match="exists already"):
        reconfigure(grid, tmp_path / "out.zarr", grid_out=grid, **QUIET)
    assert not (tmp_path / "out.zarr").exists()


def test_the_commands(tmp_path, cli):
    grid = write_csv(tmp_path / "grid", tied_feeders(1))
    done = cli(
        "reconfigure",
        grid,
        tmp_path / "a.zarr",
        "--switchable",
        "all",
        "--grid-out",
        tmp_path / "new",
    )
    assert "Losses before" in done.stdout
    done = cli(
        "outages", tmp_path / "new", tmp_path / "b.zarr", "--switchable", "all", "--max-ties", 2
    )
    assert "Outages that are secure" in done.stdout
