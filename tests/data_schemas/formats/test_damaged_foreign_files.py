"""Damage to a file gives a grid or our error, and never another exception or a warning."""

import json
from contextlib import suppress

import msgpack
import pytest
from feederflow.data_schemas.errors import InputError
from feederflow.data_schemas.validation import load_grid
from hypothesis import given, settings
from hypothesis import strategies as st
from support.foreign_files import MATPOWER, pandapower_json, power_grid_model_input

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
quick = settings(max_examples=120, deadline=None, derandomize=True, database=None)

FILES = {
    "matpower": MATPOWER.encode(),
    "json": json.dumps(power_grid_model_input()).encode(),
    "msgpack": msgpack.packb(power_grid_model_input()),
    "pandapower": json.dumps(pandapower_json()).encode(),
}
PIECES = [*(bytes([c]) for c in b"[](){}'\",;:=-/^.%\n 09e"), b"NaN", b"Inf", b"end", b"if ", b""]
VALUES = [None, True, "", "text", "inf", -1, 0, 0.5, 3, 1e-320, 1e308, 10**400, [], [1], {}, [[1]]]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged") / "grid"


def load(path, content):
    path.write_bytes(content)
    with suppress(InputError):
        assert len(load_grid(path)["buses"]) > 0


@pytest.mark.parametrize("name", FILES)
@quick
@given(data=st.data())
def test_damaged_bytes(path, name, data):
    content, random = FILES[name], data.draw(st.randoms(use_true_random=True))
    for _ in range(data.draw(st.integers(1, 2))):
        at, piece = (
            random.randrange(len(content) + 1),
            random.choice([*PIECES, random.randbytes(1)]),
        )
        content = content[:at] + piece + content[at + random.choice([0, 1, 1, 1, 5, 10_000]) :]
    load(path, content)


def with_one_value_changed(node, random):
    """Replace one value, mostly a deep one, also inside JSON that is held as a string."""
    if isinstance(node, str) and node.startswith("{"):
        return json.dumps(with_one_value_changed(json.loads(node), random))
    if not isinstance(node, dict | list) or not node or random.random() < 0.04:
        return random.choice(VALUES)
    keys = list(node) if isinstance(node, dict) else range(len(node))
    deep = [key for key in keys if key in ("data", "_object")]
    key = random.choice(deep if deep and random.random() < 0.9 else keys)
    node[key] = with_one_value_changed(node[key], random)
    return node


@pytest.mark.parametrize("make", [power_grid_model_input, pandapower_json])
@quick
@given(random=st.randoms(use_true_random=True))
def test_damaged_values(path, make, random):
    load(path, json.dumps(with_one_value_changed(make(), random)).encode())
