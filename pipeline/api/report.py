"""Writing the report."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from ...data_schemas.errors import InputError
from ...data_schemas.formats.table_writer import written_aside
from ..reporting.contents import Contents
from ..reporting.document import document
from ..results.scope import Scope
from .results import Results, store_of

if TYPE_CHECKING:
    from distributed import Client


def report(
    results: str | os.PathLike[str] | Results,
    out: str | os.PathLike[str],
    *,
    substation: str | None = None,
    scenario: str | None = None,
    feeder: str | None = None,
    transformer: str | None = None,
    client: "Client | None" = None,
    progress: bool = False,
) -> Path:
    """Write the results as one HTML file under 10 MB, which opens offline. Return its path.

    The report of a feeder or a transformer is that of its substation.
    """
    path = Path(out).expanduser()
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report is a web page. End its name in .html.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    substation = Scope(substation, feeder, transformer).home(store_of(results), scenario)
    contents = Contents(store_of(results), substation, scenario)
    with written_aside(path) as aside:
        aside.write_bytes(document(contents, client, progress))
    return path
