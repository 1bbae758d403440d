"""Outages against exhaustive search, replays in a peer, and closed forms."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from feederflow.pipeline import InputError, compare, outages, report, solve
from support.grids import line, write_csv
from support.switching_grids import Peer, replay, tied_feeders

RATES = {
    "line_failures_per_km_year": 0.1,
    "line_repair_hours": 4,
    "transformer_failures_per_year": 0.02,
    "transformer_repair_hours": 10,
    "switching_hours": 0.5,
}


def run(tmp_path, tables, **options):
    grid = write_csv(tmp_path / "grid", tables)
    return outages(grid, tmp_path / "out.zarr", progress=False, overwrite=True, **options)


def study(tmp_path, tables, text, **options):
    write_csv(tmp_path / "grid", tables)
    (tmp_path / "study.toml").write_text(f'grid = "grid"\n{text}')
    return outages(tmp_path / "study.toml", tmp_path / "study.zarr", progress=False, **options)


def by_id(results):
    return results.table("outages").set_index("branch_id")


def plan_of(results, name):
    steps = results.table("switching").fillna({"side": ""})
    steps = steps[steps.branch_id == name]
    return list(zip(steps.action, steps.asset_id, steps.side, strict=True))


def ring(rating_a=200.0):
    """S - A - (joint) - B, with a spur to D; R - C; an open switch from B to C; LV behind B."""
    mv = [{"bus_id": name, "nominal_kv": 10} for name in "SRAJBCD"]
    transformer = {"transformer_id": "T", "hv_bus": "B", "lv_bus": "b", "rating_kva": 630}
    loads = {"A": 500, "b": 300, "C": 800, "D": 100}
    return {
        "buses": [*mv, {"bus_id": "b", "nominal_kv": 0.4}],
        "sources": [{"source_id": name, "bus_id": name} for name in "SR"],
        "lines": [
            line("SA", "S", "A", 2, rating_a=200),
            line("JB", "J", "B", 1, rating_a=200),
            line("AJ", "A", "J", 2, rating_a=200),
            line("BD", "B", "D", 1, rating_a=200),
            line("RC", "R", "C", 4, rating_a=rating_a),
        ],
        "transformers": [
            transformer | {"hv_kv": 10, "lv_kv": 0.4, "uk_percent": 4, "load_loss_kw": 5}
        ],
        "switches": [{"switch_id": "tie", "from_bus": "B", "to_bus": "C", "closed": False}],
        "loads": [
            {"load_id": f"c{b}", "bus_id": b, "p_kw": kw, "q_kvar": 0} for b, kw in loads.items()
        ],
    }


@pytest.mark.parametrize("seed", (0, 1, 5))
def test_verdicts_equal_exhaustive_search(tmp_path, seed):
    tables = tied_feeders(seed, size=3 + seed % 2, kw=500 + 50 * (seed % 4))
    peer, results = Peer(tables), run(tmp_path, tables, switchable="all", max_ties=2)
    found, steps = by_id(results), results.table("switching")
    assert set(found.index) == peer.closed
    for name, row in found.iterrows():
        verdict, off, actions = peer.verdict(name, 2)
        assert (row.verdict, row.customers_off) == (verdict, off), name
        assert actions in (None, row.actions)
        closed = peer.replayed(steps[steps.branch_id == name])
        assert peer.holds(closed)
        assert peer.supplied(closed)[0] == len(peer.customers) - off + row.customers_restored


def test_plans_hold_in_pandapower(tmp_path):
    net = pn.mv_oberrhein()
    results = outages(net, tmp_path / "out.zarr", max_ties=2, effort=0.02, progress=False)
    found, steps = results.table("outages"), results.table("switching")
    planned = found[found.actions > 0].sort_values("actions")
    assert {"secure", "limits"} <= set(planned.verdict)
    for row in planned.iloc[::-20].itertuples():
        own = steps[(steps.branch_id == row.branch_id) & (steps.kind == row.kind)]
        pp.runpp(changed := replay(copy.deepcopy(net), own), numba=False)
        assert (
            max(changed.res_line.loading_percent.max(), changed.res_trafo.loading_percent.max())
            <= 100
        )
        assert changed.res_bus.vm_pu[changed.load.bus].isna().sum() == row.customers_left_off


def test_a_section_is_isolated_at_its_ends_and_restored_from_another_substation(tmp_path):
    results = run(tmp_path, ring())
    found = by_id(results)
    assert found.verdict.to_dict() == {
        "SA": "secure",
        "AJ": "secure",
        "BD": "no_tie",
        "RC": "secure",
        "T": "no_tie",
    }
    assert (found.customers_off["AJ"], found.off_kw["AJ"]) == (2, pytest.approx(400))
    assert sorted(plan_of(results, "AJ")[:2]) == [("open", "AJ", "from"), ("open", "JB", "to")]
    assert plan_of(results, "AJ")[2:] == [("close", "tie", "")]
    assert plan_of(results, "T") == [("open", "T", "hv+lv")]
    assert results.summary()["secure_outages"] == 3
    report(results, tmp_path / "report.html")
    assert "Outages" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_with_declared_switches_those_in_the_faulted_piece_wait_for_the_repair(tmp_path):
    tables = ring()
    tables["buses"].append({"bus_id": "K", "nominal_kv": 10})
    tables["lines"][2]["from_bus"] = "K"
    tables["switches"].append({"switch_id": "AK", "from_bus": "A", "to_bus": "K", "closed": True})
    results = run(tmp_path, tables, switchable="declared")
    found = by_id(results)
    assert tuple(found.loc["SA", ["verdict", "customers_off", "customers_restored"]]) == (
        "partial",
        3,
        2,
    )
    assert plan_of(results, "SA") == [("open", "AK", ""), ("open", "S", ""), ("close", "tie", "")]
    assert tuple(found.loc["BD", ["verdict", "customers_off"]]) == ("no_tie", 2)


def test_a_limit_is_named_and_an_emergency_limit_lifts_it(tmp_path):
    results = run(tmp_path, ring(rating_a=80))
    row = by_id(results).loc["SA"]
    assert (row.verdict, row.limit, row.limit_id) == ("limits", "overload", "RC")
    assert row.limit_value == pytest.approx(100 * 1700 / 3**0.5 / 10 / 80, rel=0.03)
    assert (row.customers_restored, row.restored_kw) == (2, pytest.approx(400))
    lifted = outages(
        tmp_path / "grid", tmp_path / "new.zarr", emergency_loading_percent=130, progress=False
    )
    assert by_id(lifted).verdict["SA"] == "secure"
    assert compare(results, lifted).counts["resolved"] == 1


def test_a_limit_that_was_broken_counts_only_if_it_worsens(tmp_path):
    tables = ring()
    tables["lines"][3]["rating_a"] = 5
    assert by_id(run(tmp_path, tables)).limit_id["SA"] == "BD"
    assert by_id(run(tmp_path, tables, worsening_percent=5)).verdict["SA"] == "secure"


def test_an_lv_tie_stands_in_for_a_transformer(tmp_path):
    tables = ring()
    tables["buses"].append({"bus_id": "a", "nominal_kv": 0.4})
    tables["transformers"].append(
        tables["transformers"][0] | {"transformer_id": "U", "hv_bus": "A", "lv_bus": "a"}
    )
    tables["lines"].append(line("ab", "a", "b", 0.05, rating_a=600, to_closed=False))
    results = run(tmp_path, tables)
    assert by_id(results).verdict["T"] == "secure"
    assert plan_of(results, "T")[1:] == [("close", "ab", "to")]


def test_a_feeder_without_a_solution_gets_no_verdict(tmp_path):
    tables = ring()
    tables["loads"][2]["p_kw"] = 1e6
    results = run(tmp_path, tables)
    found = by_id(results)
    assert found.status["RC"] == "failed"
    assert found.verdict.isna().sum() == results.summary()["unchecked_outages"] == 1
    assert (found.verdict["SA"], found.limit["SA"]) == ("limits", "no_solution")


def test_reliability_equals_the_closed_form(tmp_path):
    results = run(tmp_path, ring(), reliability=RATES)
    # The first feeder has 6 km, of which 1 km is the spur, and the second has 4 km.
    count = np.array([0.6, 0.6 + 0.02, 0.4, 0.6])
    hours = np.array([0.6 * 0.5, 0.6 * 0.5 + 0.02 * 10, 0.4 * 0.5, 0.5 * 0.5 + 0.1 * 4])
    customers = results.customers().set_index("load_id").loc[["cA", "cb", "cC", "cD"]]
    assert customers.interruptions_per_year.to_numpy() == pytest.approx(count)
    assert customers.minutes_off_per_year.to_numpy() == pytest.approx(60 * hours)
    summary = results.summary()
    assert (summary["saifi"], summary["saidi_minutes"]) == pytest.approx(
        (count.mean(), 60 * hours.mean())
    )
    assert summary["energy_not_supplied_kwh"] == pytest.approx(hours @ [500, 300, 800, 100])
    assert results.feeders().set_index("feeder_id").saifi["SA"] == pytest.approx(
        count[[0, 1, 3]].mean()
    )


def test_growth_gives_the_first_year_that_is_not_secure(tmp_path):
    text = "[growth]\nfirst_year = 2030\nlast_year = 2035\nload_percent_per_year = 10\n"
    found = by_id(study(tmp_path, ring(rating_a=125), text))
    # 1,700 kW take 100 A, and so 125 A are passed after three years of 10%.
    assert found.first_insecure_year[["SA", "BD"]].tolist() == [2033, 2030]
    assert np.isnan(found.first_insecure_year["AJ"])


def test_a_scenario_acts_on_the_neighbour_too(tmp_path):
    text = '[[scenario]]\nname = "thin"\n[[scenario.change]]\nline = "RC"\nrating_a = 80\n'
    assert by_id(study(tmp_path, ring(), text)).limit_id["SA"] == "RC"


def test_results_are_not_reused_once_a_neighbour_has_changed(tmp_path):
    first = run(tmp_path, ring())
    grid = write_csv(tmp_path / "thin", ring(rating_a=80))
    second = outages(grid, tmp_path / "second.zarr", previous=first.path, progress=False)
    assert by_id(second).verdict["SA"] == "limits"


def test_workers_give_the_same_rows(tmp_path, client):
    tables = tied_feeders(1)
    alone = run(tmp_path, tables, switchable="all").table("switching")
    shared = run(tmp_path, tables, switchable="all", client=client).table("switching")
    assert alone.equals(shared)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('profiles = "grid"', "profiles.*cannot be combined with outages"),
        ("[[coincidence]]\nfactor = 0.3", "coincidence.*cannot be combined with outages"),
        ("phases = true", "cannot be combined with phases"),
        ('method = "linear"', "exact load flow"),
        ("[outages]\nmax_ties = -1", "max_ties"),
        ("[outages.reliability]\nswitching_hours = 1", "line_repair_hours"),
    ],
)
def test_what_cannot_be_followed_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        study(tmp_path, ring(), text)


def test_one_outage_can_be_asked_of_plain_results(tmp_path):
    grid = write_csv(tmp_path / "grid", ring(rating_a=80))
    results = solve(grid, tmp_path / "plain.zarr", progress=False)
    assert results.outage("S", "SA").row.limit_id == "RC"
    assert results.outage("S", "SA", emergency_loading_percent=130).row.verdict == "secure"
    outage = results.outage("S", "JB")
    assert (outage.row.branch_id, outage.plan.asset_id.iloc[-1]) == ("AJ", "tie")
    assert "restore" in repr(outage)
    with pytest.raises(InputError, match="no live MV line"):
        results.outage("S", "RC")


def test_the_load_flow_is_that_of_solve(tmp_path):
    found = run(tmp_path, ring()).buses()
    assert found.equals(solve(tmp_path / "grid", tmp_path / "plain.zarr", progress=False).buses())
