import tarfile
from functools import cache

import pytest


@pytest.fixture(scope="session")
def unpacked(tmp_path_factory):
    """Return the folder with a case's `results.zarr`, and with what the release `read` from it."""

    @cache
    def unpack(release, case):
        folder = tmp_path_factory.mktemp(f"{release.name}-{case}")
        with tarfile.open(release / f"{case}.tar.xz") as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)
            archive.extractall(folder)
        return folder

    return unpack
