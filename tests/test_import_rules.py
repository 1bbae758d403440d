"""The check of imports passes the source, and sees each kind of breach."""

import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
breaches = runpy.run_path(str(ROOT / "scripts" / "check_imports.py"))["breaches"]

LATE = "def f():\n    {}"
TYPES_ONLY = "if TYPE_CHECKING:\n    {}"


def found_in(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return "\n".join(breaches(root))


def test_the_source_keeps_to_the_rules():
    assert list(breaches(ROOT)) == []


@pytest.mark.parametrize(
    ("file", "line", "breach"),
    [
        ("kernels/a.py", "from ..partitioning import b", "no other folder"),
        ("kernels/a.py", "from .. import partitioning", "no other folder"),
        ("kernels/methods/a.py", "from ..b import c", ""),
        ("kernels/methods/a.py", "from ...pipeline import c", "no other folder"),
        ("partitioning/a.py", "import feederflow.kernels", "relatively"),
        ("pipeline/flow/a.py", "from ...kernels import b", ""),
        ("pipeline/flow/a.py", "from kernels import b", "relatively"),
        ("pipeline/flow/a.py", "import numpy._core", ""),
        ("pipeline/a.py", "", "none of the layers"),
        ("pipeline/extras/a.py", "", "none of the layers"),
        ("pipeline/flow/a.py", "from ..model.b import c", ""),
        ("pipeline/flow/a.py", "from ..series.b import c", "flow may not import series"),
        ("pipeline/flow/a.py", "from .. import series", "flow may not import series"),
        ("pipeline/flow/a.py", "from .. import solve", "flow may not import __init__"),
        ("pipeline/cli/a.py", "from .. import solve", ""),
        ("pipeline/execution/a.py", LATE.format("from ..ingest.b import c"), "may not import"),
        ("pipeline/studies/a.py", TYPES_ONLY.format("from ..analyses import c"), "may not import"),
        ("pipeline/studies/a.py", "import_module('..analyses.b', __package__)", "may not import"),
        ("pipeline/flow/a.py", "import_module('feederflow.pipeline.api.b')", "may not import"),
    ],
)
def test_the_direction_of_an_import(file, line, breach, tmp_path):
    found = found_in(tmp_path, {file: line})
    assert breach in found
    assert bool(found) == bool(breach)


@pytest.mark.parametrize("form", ["{}", LATE, TYPES_ONLY])
@pytest.mark.parametrize(
    ("files", "last", "line"),
    [
        ({"a.py": "from .b import x"}, "b.py", "from .a import y"),
        ({"a.py": "from . import b", "b.py": "from . import c"}, "c.py", "from . import a"),
        ({"__init__.py": "from .a import x"}, "a.py", "from . import CONSTANT"),
        # No module is in a circle here, but the two folders are.
        (
            {"p/a.py": "from ..q.b import x", "p/c.py": "", "q/b.py": ""},
            "q/d.py",
            "from ..p import c",
        ),
        ({"p/q/a.py": "from .b import x"}, "p/q/b.py", "from .a import y"),
    ],
)
def test_a_circle(files, last, line, form, tmp_path):
    files = {f"kernels/{name}": text for name, text in files.items()}
    assert found_in(tmp_path, files | {f"kernels/{last}": ""}) == ""
    found = found_in(tmp_path, {f"kernels/{last}": form.format(line)})
    assert found.count("has a circle") == 1
    assert f"kernels/{last}:" in found


@pytest.mark.parametrize(
    "line",
    [
        "from {}a import _helper",
        "from {}_inner import x",
        "from {} import a\na._helper()",
        "def f(box):\n    return box._content",
    ],
)
def test_a_private_name_stays_in_its_folder(line, tmp_path):
    box = "def _helper(): ...\nclass Box:\n    def __init__(self):\n        self._content = 1"
    files = {"kernels/a.py": box, "kernels/_inner.py": "", "kernels/b.py": line.format(".")}
    others = "from ..a import __doc__\nrow._replace(x=1)\nos._exit(0)"
    assert found_in(tmp_path, files | {"kernels/p/c.py": others}) == ""
    assert "is private to kernels" in found_in(tmp_path, {"kernels/p/c.py": line.format("..")})
