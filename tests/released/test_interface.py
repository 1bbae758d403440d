"""Programs written against a release keep working. Names, arguments and flags may only be added."""

import json

import pytest
from feederflow import pipeline
from released.pins import RELEASES, interface

#: These arrive as `**run_options`, so no signature lists them.
RUN_OPTIONS = {
    **dict.fromkeys(["client", "workers", "cluster", "scheduler", "previous"]),
    **dict.fromkeys(["overwrite", "resume", "progress"], False),
}
BY_PLACE = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")


@pytest.fixture(scope="module", params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def pinned(release):
    return json.loads((release / "interface.json").read_text())


@pytest.fixture(scope="module")
def today(release, unpacked):
    results = pipeline.open_results(unpacked(release, "snapshot") / "results.zarr")
    return interface(results, release / "inputs")


def broken_calls(old, new):
    """Say which calls that fitted the `old` arguments fail, or mean something else, with `new`."""
    if old is None or new is None:
        return ["is no longer of its kind"] if (old is None) != (new is None) else []
    by_name = {name: (place, kind, default) for place, (name, kind, *default) in enumerate(new)}
    broken = []
    for place, (name, kind, *default) in enumerate(old):
        if kind.startswith("VAR_"):
            broken += [f"takes no {kind}"] * all(other[1] != kind for other in new)
        elif name not in by_name:
            broken.append(f"lost {name}")
        elif kind in BY_PLACE and by_name[name][:2] != (place, kind):
            broken.append(f"moved {name}")
        elif default and by_name[name][2] != default:
            broken.append(f"has another default for {name}")
    known = {name for name, *_ in old}
    required = [name for name, kind, *default in new if not (default or kind.startswith("VAR_"))]
    return broken + [f"requires {name}" for name in required if name not in known]


def broken_names(old, new):
    return [f"{name} is gone" for name in old if name not in new] + [
        f"{name} {problem}"
        for name in old
        if name in new
        for problem in broken_calls(old[name], new[name])
    ]


def test_the_public_names_take_the_same_arguments(pinned, today):
    assert broken_names(pinned["names"], today["names"]) == []
    for name, bases in pinned["bases"].items():
        assert set(bases) <= set(today["bases"][name]), name


def test_the_objects_that_users_hold_keep_their_members(pinned, today):
    for name, members in pinned["members"].items():
        assert broken_names(members, today["members"][name]) == [], name


def test_the_commands_keep_their_arguments_flags_defaults_and_choices(pinned, today):
    for command, flags in pinned["commands"].items():
        now = today["commands"][command]
        for flag, was in flags.items():
            place = f"feederflow {command} {flag}"
            assert flag in now, place
            assert now[flag]["takes_value"] == was["takes_value"], place
            assert now[flag]["required"] <= was["required"], place
            assert was["required"] or now[flag]["default"] == was["default"], place
            if now[flag]["choices"]:
                assert was["choices"] and set(was["choices"]) <= set(now[flag]["choices"]), place
        assert [flag for flag in now if now[flag]["required"] and flag not in flags] == []


@pytest.mark.parametrize(
    ("function", "source"),
    [("solve", "two-towns"), ("study", "growth.toml"), ("optimize", "two-towns")],
)
def test_what_computes_takes_the_run_options(release, function, source, tmp_path):
    compute = getattr(pipeline, function)
    results = compute(release / "inputs" / source, tmp_path / "results.zarr", **RUN_OPTIONS)
    assert results.summary()["complete"]


def test_a_scenario_keeps_its_keys(release, tmp_path):
    """The release's study files hold all other keys, and test_stores.py runs those."""
    pinned = json.loads((release / "inputs" / "change-keys.json").read_text())
    for asset, keys in pinned.items():
        change = {asset: "any", **{key: [] for key in [*keys, "unheard_of"]}}
        scenario = {"name": "all", "control": "steering", "change": change}
        study = {"grid": release / "inputs" / "street", "dsm": {}, "scenario": scenario}
        with pytest.raises(pipeline.InputError) as raised:
            pipeline.study(study, tmp_path / "results.zarr")
        unknown = [one.file for one in raised.value.findings if one.problem == "is not known"]
        assert [place.rpartition(".")[2] for place in unknown] == ["unheard_of"], asset


def test_the_comparison_of_arguments_sees_each_kind_of_break():
    grid, scale = ["grid", "POSITIONAL_OR_KEYWORD"], ["scale", "KEYWORD_ONLY", "1.0"]
    assert broken_calls([grid, scale], [grid, ["more", "KEYWORD_ONLY", "None"], scale]) == []
    assert broken_calls([grid, scale], [grid]) == ["lost scale"]
    assert broken_calls([grid], [["first", "POSITIONAL_OR_KEYWORD"], grid]) == [
        "moved grid",
        "requires first",
    ]
    assert broken_calls([scale], [[*scale[:2], "2.0"]]) == ["has another default for scale"]
