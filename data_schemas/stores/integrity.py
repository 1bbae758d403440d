"""Finding and mending damage in a results store, for a run that resumes it or reuses its parts."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

from ..errors import StoreError, UnreadableError
from .files import Folder
from .grid_store import PARTS, PartInfo, open_part
from .groups import METADATA, Group
from .results_store import GRID_COPY, IN_A_PART, ResultsStore, result_folder
from .roots import RESULTS, SCENARIOS, store_kind

_OWNER = "the results store"


@contextmanager
def _unless_damaged() -> Iterator[None]:
    """Suppress the error of damaged data, and not that of data that cannot be read just now."""
    try:
        yield
    except UnreadableError:
        raise
    except StoreError:
        pass


def has_root(store: Folder) -> bool:
    with _unless_damaged():
        return bool(Group.open(store, _OWNER))
    return False


def needs_a_root(store: Folder, digests: Mapping[str, str]) -> bool:
    """Whether these are results that lost their root, with no part made from other inputs.

    `digests` has the digest of the inputs by the name of each part.
    """
    if store_kind(store) != RESULTS or has_root(store):
        return False
    first = store / SCENARIOS / "0"
    for name in first.names():
        with _unless_damaged():
            if Group.open(first / name, _OWNER).attributes["input_digest"] != digests.get(name):
                return False
    return True


def mend_part(store: Folder, info: PartInfo, scenario_count: int) -> None:
    """Restore the metadata by which other programs read a part whose chunks are sound."""
    open_part(store / GRID_COPY, info).group.mend_metadata()
    for scenario in range(scenario_count):
        Group.open(result_folder(store, scenario, info), info.owner).mend_metadata(IN_A_PART)


def has_sound_frame(store: ResultsStore) -> bool:
    """Whether all is whole that a finished store has besides its parts. Metadata is mended."""
    root, numbers = store.folder, range(len(store.scenarios))
    with_attributes = [
        root,
        *(root / name for name in store.attributes.get("groups", [GRID_COPY]) if name != SCENARIOS),
        *(root / SCENARIOS / str(number) for number in numbers),
    ]
    with suppress(StoreError):
        for folder in with_attributes:
            if (group := Group.open(folder, _OWNER)).attributes.get("arrays"):
                group.verify()
                group.mend_metadata()
        return _is_bare_group(root / SCENARIOS) and _is_bare_group(root / GRID_COPY / PARTS)
    return False


def _is_bare_group(folder: Folder) -> bool:
    with suppress(OSError, ValueError):
        found = json.loads(folder.read(METADATA))
        return found == {"zarr_format": 3, "node_type": "group", "attributes": {}}
    return False
