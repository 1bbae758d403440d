import subprocess
import sys
from pathlib import Path

import pytest

REFERENCE = Path(__file__).resolve().parents[2] / "shared" / "reference"


@pytest.fixture(scope="session")
def reference():
    """The folder of public grids, which lies beside the checkout."""
    if not REFERENCE.is_dir():
        pytest.skip("the public reference grids are not in ../shared/reference")
    return REFERENCE


@pytest.fixture(scope="session")
def client():
    """A client of two real worker processes."""
    from feederflow.cluster_configs.connection import connect

    with connect(workers=2) as connected:
        yield connected


@pytest.fixture(scope="session")
def cli():
    """Run the real command, check its exit status, and see that it shows no traceback."""

    def run(*arguments, status=0, **options):
        program = Path(sys.executable).with_name("feederflow")
        done = subprocess.run(
            [program, *map(str, arguments)], capture_output=True, text=True, timeout=600, **options
        )
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stderr
        return done

    return run
