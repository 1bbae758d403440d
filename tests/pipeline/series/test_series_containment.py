"""A street that never solves fails alone, and the rest of its substation is solved around it."""

import numpy as np
import pytest
from support.grids import line
from support.phase_grids import buses, load, station
from support.series_cases import assert_same, run_series

PHASES = {"phases": True, "assume_zero_sequence": True}


def two_streets(bad_kw):
    tables = station("Dyn5", load("good", "H", 40, profile="p"))
    tables["buses"] += buses(0.4, "T2", "H2")
    tables["transformers"].append(
        tables["transformers"][0] | {"transformer_id": "T2", "lv_bus": "T2"}
    )
    tables["lines"].append(line("LV2", "T2", "H2", km=0.2, rating_a=200))
    tables["loads"].append(load("bad", "H2", bad_kw, profile="p"))
    return tables


@pytest.mark.parametrize("keys", [{}, {"solver": "superlu"}, PHASES])
@pytest.mark.parametrize("series", [{}, {"keep": "sub"}])
def test_the_rest_is_solved_with_the_street_at_its_assumed_power(tmp_path, keys, series):
    profiles, keys = {"p": np.linspace(0.5, 1, 11)}, keys | {"series": series}
    results = run_series(tmp_path, two_streets(40_000), profiles, **keys)
    summary, customers = results.summary(), results.customers().set_index("load_id")
    assert customers.status.to_dict() == {"good": "conditional", "bad": "failed"}
    assert customers.loc["bad", ["max_drop_percent", "en50160_violation"]].isna().all()
    [failure] = summary["failures"]
    assert (failure["customers"], failure["failed_steps"], summary["failed_subsystems"]) == (
        1,
        11,
        1,
    )
    assert summary["min_voltage_pu"] > 0.9 and summary["overloaded_branches"] == 0
    curves = results.to_xarray("sub", "base")
    assert curves.duration_min_voltage_pu.min() > 0.9

    (tmp_path / "assumed").mkdir()
    assumed = run_series(
        tmp_path / "assumed", two_streets(failure["assumed_kva"]), profiles, **keys
    )
    expected = assumed.customers().set_index("load_id").max_drop_percent["good"]
    assert customers.max_drop_percent["good"] == pytest.approx(expected)
    if "keep" in series:
        steps = results.buses(steps=True)
        assert set(steps.query("bus_id == 'H2'").status) == {"failed"}
        assert steps.query("bus_id == 'H2'").voltage_pu.isna().all()
        assert set(steps.query("bus_id == 'H'").status) == {"conditional"}


@pytest.mark.parametrize("quiet", [slice(0), slice(0, 1), slice(900, 901)])
def test_it_does_not_depend_on_the_workers_and_needs_a_collapse_at_every_step(
    tmp_path, client, quiet
):
    profile = np.full(1400, 1.0)
    profile[quiet] = 1e-4
    alone = run_series(tmp_path, two_streets(40_000), {"p": profile})
    assert_same(alone, run_series(tmp_path, None, {}, run={"client": client}), atol=1e-9)
    assert set(alone.customers().status) == ({"ok"} if quiet.stop else {"conditional", "failed"})
