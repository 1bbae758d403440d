import pytest
from feederflow.pipeline import solve, study
from support.grids import write_csv
from support.report_cases import EXAMPLES, region, solved, town


@pytest.fixture(scope="session")
def results(tmp_path_factory):
    return solved(tmp_path_factory.mktemp("region"), region())


@pytest.fixture(scope="session")
def growing_town(tmp_path_factory):
    """In "surge" two streets overload in the first year, and the heavy one collapses later."""
    folder = tmp_path_factory.mktemp("town")
    tables = town()
    next(row for row in tables["lines"] if row["line_id"] == "usual 1")["rating_a"] = 10
    keys = {
        "grid": str(write_csv(folder / "grid", tables)),
        "growth": {"first_year": 2030, "last_year": 2036, "load_percent_per_year": 50},
        "scenario": [{"name": "surge"}, {"name": "calm & cut", "load_scale": 0.09}],
    }
    keys["scenario"][1]["change"] = [{"line": "usual 1", "in_service": False}]
    return study(keys, folder / "r.zarr")


@pytest.fixture(scope="session")
def series(tmp_path_factory):
    return study(EXAMPLES / "time_series/study.toml", tmp_path_factory.mktemp("series") / "r.zarr")


@pytest.fixture(scope="session")
def growth(tmp_path_factory):
    years = {"first_year": 2030, "last_year": 2040, "load_percent_per_year": 8}
    keys = {"grid": str(EXAMPLES / "village"), "growth": years}
    return study(keys, tmp_path_factory.mktemp("growth") / "r.zarr")


@pytest.fixture(scope="session")
def phases(tmp_path_factory):
    return solve(EXAMPLES / "four-wire", tmp_path_factory.mktemp("phases") / "r.zarr", phases=True)
