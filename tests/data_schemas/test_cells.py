import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from feederflow.data_schemas.cells import to_text

LETTERS = list("abcdefgh \t\N{NO-BREAK SPACE}é")


@pytest.mark.parametrize("kind", [pa.string(), pa.large_string()])
def test_text_is_trimmed_as_python_does_it(kind):
    rng = np.random.default_rng(0)
    for _ in range(500):
        cells = [
            "".join(rng.choice(LETTERS, length)) if length >= 0 else None
            for length in rng.integers(-1, 5, 4)
        ]
        wanted = [(cell or "").strip() or None for cell in cells[1:3]]
        assert to_text(pa.array(cells, kind)[1:3]).to_pylist() == wanted


def test_an_empty_cell_is_blank_beside_a_null_that_hides_bytes():
    cells = pc.if_else(pa.array([True, True, False]), pa.array(["x", "", "z"]), None)
    assert to_text(cells).to_pylist() == ["x", None, None]


def test_spaces_within_the_cells_cost_no_copy():
    cells = pa.array(["Al 95", None, "NAYY 4x150 SE", "Zoë 2"])
    assert to_text(cells) is cells
