"""What is installed is what is in the checkout, and the folders keep to the import rule."""

import ast
import re
import runpy
import shutil
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from feederflow.data_schemas.version import VERSION
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
RULE = runpy.run_path(str(ROOT / "scripts" / "check_imports.py"))
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_the_wheel_holds_every_module_and_data_file(tmp_path):
    pytest.importorskip("setuptools", minversion="77")
    for folder in RULE["FOLDERS"]:
        skip = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=skip)
    files = {f"feederflow/{f.relative_to(tmp_path)}" for f in tmp_path.rglob("*") if f.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    build = "from setuptools.build_meta import build_wheel; build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=tmp_path, check=True, capture_output=True)
    with zipfile.ZipFile(next((tmp_path / "dist").glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == files
        assert f"feederflow-{VERSION}.dist-info/METADATA" in wheel.namelist()


def declared(*, tests):
    extras = PROJECT["optional-dependencies"]
    groups = [
        group for name, group in extras.items() if tests or name not in ("test", "lint", "bench")
    ]
    lines = [line for group in [PROJECT["dependencies"], *groups] for line in group]
    return {canonicalize_name(Requirement(line).name) for line in lines} - {"feederflow"}


def test_every_library_that_the_source_imports_is_declared():
    imported = set()
    for file in (file for folder in RULE["FOLDERS"] for file in (ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    owners, known = packages_distributions(), declared(tests=False)
    assert not {
        module
        for module in imported - sys.stdlib_module_names
        if not known & {canonicalize_name(name) for name in owners.get(module, [module])}
    }


def test_constraints_pin_every_requirement_by_name_and_version_only():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in lines)
    # The version of petsc4py follows the machine's PETSc.
    assert declared(tests=True) - {line.partition("==")[0] for line in lines} == {"petsc4py"}
