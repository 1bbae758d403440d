"""The manual's example of an analysis gets all that a built-in one has, with no other edit."""

import subprocess
import sys
from importlib import import_module
from pathlib import Path

import click
import pandas as pd
import pytest
from click.testing import CliRunner
from feederflow.pipeline import InputError, analyses, export, report, solve, study, summary
from feederflow.pipeline.api.runs import run_analysis
from feederflow.pipeline.cli import options, output
from support.grids import write_csv
from support.report_cases import pages, words
from support.runs import log_of
from support.study_grids import assert_equal_results, chain, stored, with_changes

ROOT = Path(__file__).parents[3]
EXAMPLES = str(ROOT / "examples" / "analyses")
LIMITS = ("drop_percent", "loading_percent")
SCENARIOS = [{"name": "apart"}, {"name": "tied", "change": {"switch": "AB", "closed": True}}]


@pytest.fixture
def margin(monkeypatch):
    """The example's class, as if its folder had been copied into pipeline/analyses."""
    monkeypatch.setattr(analyses, "__path__", [*analyses.__path__, EXAMPLES])
    return import_module(f"{analyses.__name__}.margin.analysis").Margin


@pytest.fixture
def workers(client):
    path = f"import feederflow.pipeline.analyses as a; a.__path__.{{}}({EXAMPLES!r})"
    client.run(exec, path.format("append"), {})
    yield client
    client.run(exec, path.format("remove"), {})


def test_the_manual_shows_the_whole_example():
    code = (ROOT / "examples" / "analyses" / "margin" / "analysis.py").read_text()
    assert code in (ROOT / "docs" / "architecture.md").read_text()
    assert len(code.splitlines()) < 60


@pytest.mark.usefixtures("margin")
def test_it_runs_on_a_cluster_resumes_reuses_exports_and_reports(workers, tmp_path):
    grid, out = stored(chain(), tmp_path / "grid.zarr"), tmp_path / "out.zarr"
    keys = {"grid": grid, "scenario": SCENARIOS, "margin": {"rise_percent": 50}}
    results = study(keys, out, client=workers)
    assert log_of(out)[-1]["stages"][3]["workers"]["processes"] >= 1

    export(results, "customers", tmp_path / "customers.csv", scenario="apart")
    now, then = (solve(grid, tmp_path / f"{k}.zarr", load_scale=k).customers() for k in (1, 1.5))
    extra = then["drop_percent"] - now["drop_percent"]
    exported = pd.read_csv(tmp_path / "customers.csv")["extra_drop_percent"]
    assert list(exported) == pytest.approx(list(extra), abs=1e-6)
    assert results.summary()["max_extra_drop_percent"] == pytest.approx(extra.max(), abs=1e-6)
    report(results, tmp_path / "report.html")
    assert "Margin for more load" in words(pages(tmp_path / "report.html")["0-"])

    (out / "scenarios" / "1" / "1" / "zarr.json").unlink()
    with pytest.raises(InputError, match=r"rise_percent was 50, not 20"):
        study(keys | {"margin": {"rise_percent": 20}}, out, resume=True)
    resumed = study(keys, out, resume=True, client=workers)
    assert log_of(out)[-1]["parts"] == {"kept": 2, "reused": 0, "to_solve": 1}
    assert_equal_results(resumed, study(keys, tmp_path / "calm.zarr"))

    keys["grid"] = stored(with_changes(chain(), [{"load": "C", "p_kw": 9}]), tmp_path / "c.zarr")
    assert study(keys, tmp_path / "new.zarr", previous=out).summary()["reused_substations"] == 2
    other = study(keys | {"margin": {}}, tmp_path / "other.zarr", previous=out)
    assert other.summary()["reused_substations"] == 0

    trial = resumed.what_if("C", {"line": "C", "length_km": 20}, scenario="apart")
    before, after = (r.summary()["max_extra_drop_percent"] for r in (trial.old, trial.new))
    assert after == pytest.approx(2 * before, rel=0.05)


def test_a_rise_without_a_solution_is_a_failure(margin, tmp_path):
    grid = stored(chain(), tmp_path / "grid.zarr")
    results = run_analysis(margin, grid, tmp_path / "out.zarr", {"rise_percent": 1e4})
    assert set(results.customers()["status"]) == {"failed"}
    assert results.customers()["extra_drop_percent"].isna().all()


def test_its_command_takes_a_store_a_source_or_a_study(margin, tmp_path):
    @click.command("margin")
    @click.option("--rise-percent", type=float)
    @options.analysis
    def command(source, results, rise_percent, **choices):
        own = {"rise_percent": rise_percent}
        output.finish_run(run_analysis(margin, source, results, own, **choices))

    def settings(source, *flags):
        arguments = [str(source), str(tmp_path / "out.zarr"), "--overwrite", "--quiet", *flags]
        done = CliRunner().invoke(command, arguments, catch_exceptions=False)
        assert "Largest extra drop" in done.output
        found = summary(tmp_path / "out.zarr")["settings"]
        return found["margin"]["rise_percent"], *map(found["limits"].get, LIMITS)

    store, tables = stored(chain(), tmp_path / "grid.zarr"), write_csv(tmp_path / "csv", chain())
    file = tmp_path / "study.toml"
    file.write_text('grid = "csv"\n[limits]\ndrop_percent = 5\n[margin]\nrise_percent = 30\n')
    assert settings(store.folder) == (10, 9, 100)
    assert settings(tables, "--rise-percent", "20", "--drop-limit", "7") == (20, 7, 100)
    assert settings(file, "--loading-limit", "80") == (30, 5, 80)
    assert settings(file, "--rise-percent", "20") == (20, 5, 100)


@pytest.mark.parametrize(
    ("keys", "given", "message"),
    [
        ({"margin": {"rise": 5}}, {}, "Write 'rise_percent'|keys here are rise_percent"),
        ({"coincidence": {"rule": "rusck", "factor": 1}}, {}, "cannot be combined with margin"),
        ({}, {"phases": True}, "margin: cannot be combined with phases"),
        ({}, {"limits": {"drop": 5}}, "Choose from drop_percent"),
    ],
)
def test_what_it_does_not_follow_is_refused(keys, given, message, margin, tmp_path):
    keys = {"grid": stored(chain(), tmp_path / "grid.zarr"), **keys}
    with pytest.raises(InputError, match=message):
        run_analysis(margin, keys, tmp_path / "out.zarr", **given)


def test_finding_the_analyses_imports_no_heavy_library():
    heavy = {"scipy", "numba", "pandas", "pyarrow", "dask", "petsc4py", "casadi"}
    code = (
        "import sys; from feederflow.pipeline.analyses.discovery import find_analyses; "
        f"find_analyses(); print(*{heavy} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []
