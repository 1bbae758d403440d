"""With previous results, a study solves just the substations whose inputs changed."""

import pytest
from support.study_grids import assert_equal_results, chain, run, with_changes


def labelled():
    tables = chain()
    for bus in tables["buses"]:
        bus["area"] = "north" if bus["bus_id"] < "C" else "south"
    return tables


def keys(change=(), south=1.2, rating_a=150, **more):
    changes = [{"line": "A", "rating_a": rating_a}, *change]
    scale = {"area": "south", "load_scale": south}
    return {
        "scenario": [{"name": "high-load"}, {"name": "plan", "change": changes, "scale": scale}]
    } | more


def growth(south=0.5, seed=1):
    pv = {"name": "pv", "generation_kw": 50}
    technology = [pv | {"area": "south", "share": {2030: south}}, pv | {"share": {2030: 1}}]
    return {"first_year": 2030, "last_year": 2031, "seed": seed, "technology": technology}


def rusck(factor):
    return {"rule": "rusck", "factor": factor, "substation": "B"}


TIE = {"switch": "BC", "closed": True}
HEAVIER = [{"load": "C", "p_kw": 600}]
SUNNY = {"name": "s", "scale": {"area": "south", "generation_scale": 2}}


@pytest.mark.parametrize(
    ("before", "after", "data", "solved"),
    [
        (keys(), keys(), [], 0),
        (keys(), keys(), HEAVIER, 1),
        (keys(), keys(rating_a=160), [], 1),
        (keys(), keys(south=1.3), [], 1),
        (keys(), keys([TIE]), [], 2),
        (keys([TIE]), keys([TIE]), HEAVIER, 2),
        (keys([TIE]), keys([TIE], south=1.3), [], 2),
        (keys(), keys(limits={"drop_percent": 1}), [], 3),
        ({"coincidence": rusck(0.2)}, {"coincidence": rusck(0.3)}, [], 1),
        ({"growth": growth()}, {"growth": growth(south=1)}, [], 1),
        ({"growth": growth()}, {"growth": growth(seed=2)}, [], 3),
        (
            {"growth": growth(1), "scenario": {"name": "s"}},
            {"growth": growth(1), "scenario": SUNNY},
            [],
            1,
        ),
    ],
)
def test_only_what_changed_is_solved(before, after, data, solved, tmp_path):
    previous, tables = run(tmp_path, labelled(), before), with_changes(labelled(), data)
    nightly = run(tmp_path, tables, after, previous=previous.path)
    assert nightly.summary()["solved_substations"] == solved
    assert_equal_results(nightly, run(tmp_path, tables, after))


def test_a_new_substation_leaves_the_others_results(tmp_path):
    previous, tables = run(tmp_path, labelled(), keys([TIE])), labelled()
    tables["buses"].insert(0, {"bus_id": "first", "nominal_kv": 10})
    tables["sources"].insert(0, {"source_id": "0", "bus_id": "first"})
    nightly = run(tmp_path, tables, keys([TIE]), previous=previous.path)
    assert nightly.summary()["reused_substations"] == 3
    assert_equal_results(nightly, run(tmp_path, tables, keys([TIE])))
