"""What both stores share: a root that names its format, and care not to replace anything else."""

import json
from contextlib import suppress
from typing import Any

from ..endings import check_ending
from ..errors import InputError, StoreError, UnreadableError
from .files import Folder, unless_absent
from .groups import ATTRIBUTE, METADATA, Group

GRID, RESULTS = "grid", "results"
FORMAT_VERSIONS = {GRID: 2, RESULTS: 2}
#: Only a grid store with a cut HV grid has this version. An older release would solve it wrongly.
CUT_HV_GRID_VERSION = 3
SCENARIOS = "scenarios"


def header(kind: str) -> dict[str, Any]:
    return {"store": kind, "format_version": FORMAT_VERSIONS[kind]}


def store_kind(folder: Folder) -> str | None:
    """Return "grid" or "results" for one of our stores, and None for anything else.

    Raise an error if the place cannot be read, since a store may be there all the same.
    """
    try:
        if kind := _attribute(folder, "store"):
            return kind
        # Results whose root is damaged are still known by their first scenario.
        return RESULTS if _attribute(folder / SCENARIOS / "0", "scenario") else None
    except OSError as error:
        problem = f"{folder} cannot be read: {error.strerror or error}."
        if isinstance(error, PermissionError):
            raise InputError(f"{problem} Ask for access, or choose another path.") from error
        raise UnreadableError(f"{problem} Check the disk or connection, and try again.") from error


def _attribute(folder: Folder, name: str) -> Any:
    with unless_absent(), suppress(ValueError, KeyError, TypeError):
        return json.loads(folder.read(METADATA))["attributes"][ATTRIBUTE][name]
    return None


def open_root(folder: Folder, kind: str) -> Group:
    found = store_kind(folder)
    if found != kind:
        what = f"is a {found} store" if found else "is no store of feederflow's"
        maker = "import" if kind == GRID else "solve"
        raise InputError(
            f"{folder} {what if folder.exists() else 'does not exist'}. "
            f"Give a {kind} store, as `feederflow {maker}` writes."
        )
    try:
        root = Group.open(folder, f"the {kind} store")
    except StoreError as error:
        if isinstance(error.__cause__, OSError) or b"being_replaced" not in folder.read(METADATA):
            raise
        raise StoreError(
            f"{folder} is unfinished: new data is being copied in. If the run that does so was "
            "cut off, run it again with --resume, or an import with --overwrite."
        ) from None
    newest = CUT_HV_GRID_VERSION if kind == GRID else FORMAT_VERSIONS[kind]
    if (version := root.attributes["format_version"]) > newest:
        raise InputError(
            f"{folder} has format version {version}, and this release reads up to version "
            f"{newest}. Upgrade feederflow."
        )
    return root


def check_new_name(folder: Folder, kind: str) -> None:
    """Warn if a new store's name promises another format."""
    if folder.is_free():
        command = "export" if kind == RESULTS else "convert"
        remedy = f"End the name in .zarr; `{command}` makes other files of it"
        check_ending(folder, ".zarr", remedy, is_asked_for=True)


def check_replaceable(folder: Folder, kind: str, overwrite: bool) -> None:
    if folder.is_free():
        return
    if store_kind(folder) != kind:
        raise InputError(
            f"{folder} exists and is not a {kind} store, so it is never replaced. "
            "Choose another path."
        )
    if not overwrite:
        raise InputError(f"{folder} exists. Choose another path, or replace it with --overwrite.")


def name_substations(substations: list[str]) -> str:
    named = [name for name in substations if name]
    if not named:
        return "the buses without a substation"
    more = f" and {len(named) - 3} more" if len(named) > 3 else ""
    return f"substation{'s' * (len(named) > 1)} {', '.join(named[:3])}{more}"
