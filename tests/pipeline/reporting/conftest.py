import pytest
from feederflow.pipeline import solve, study
from support.report_cases import EXAMPLES, region, solved


@pytest.fixture(scope="session")
def results(tmp_path_factory):
    return solved(tmp_path_factory.mktemp("region"), region())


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
