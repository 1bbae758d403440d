from feederflow.pipeline import study
from support.study_grids import chain, stored


def test_the_table_of_years_has_only_the_counts_that_were_made(tmp_path):
    keys = {
        "grid": stored(chain(), tmp_path / "grid"),
        "growth": {"first_year": 2030, "load_percent_per_year": 1},
    }
    lines = [line.split() for line in repr(study(keys, tmp_path / "r.zarr")).splitlines()]
    assert "Year Overloaded Transformers so far km so far Drop LV drop Overvoltage" in map(
        " ".join, lines
    )
