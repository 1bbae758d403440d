"""Where a run writes, so that a cut at any moment loses neither old results nor new ones.

Beside the store lies a hidden folder with the lock, temporary files and, while earlier results are
being replaced, the new store. It is gone after a run, unless it holds something to resume.
"""

import errno
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ...data_schemas.errors import InputError, StoreError, UnreadableError
from ...data_schemas.results import Schema
from ...data_schemas.stores.files import Folder
from ...data_schemas.stores.grid_store import GridStore
from ...data_schemas.stores.integrity import has_root, needs_a_root
from ...data_schemas.stores.locks import CLAIM_PREFIX, Claim, locked
from ...data_schemas.stores.results_store import ResultsStore, begin_results
from ...data_schemas.stores.roots import RESULTS, check_new_name, check_replaceable, store_kind

NEXT = "next"
_BAD_PLACE = (FileNotFoundError, NotADirectoryError, PermissionError)
_BAD_PLACE_CODES = (errno.EROFS, errno.ENAMETOOLONG)


class Workspace:
    """A locked results store. `folder` is where this run writes, once that is settled."""

    def __init__(self, target: Folder, claim: Claim) -> None:
        self.target, self.claim = target, claim
        self.scratch = claim.folder / f"scratch-{claim.name.removeprefix(CLAIM_PREFIX)}"
        self.folder: Folder | None = None
        self._next = claim.folder / NEXT
        self._is_new = False

    def resume(
        self, grid: GridStore, identity: Mapping[str, Any], digests: Mapping[str, str]
    ) -> ResultsStore | None:
        """Return the store of an earlier run of the same study, or None if there was no run."""
        if not self._next.exists() and needs_a_root(self.target, digests):
            begin_results(self.target, grid, identity)
        problems = []
        for folder in (self._next, self.target):
            if store_kind(folder) == RESULTS:
                store = ResultsStore(folder)
                if not (changes := _changes(store, identity)):
                    self.folder = folder
                    return store
                problems.append(changes)
        if problems:
            raise InputError(
                f"{self.target} cannot be resumed, because {' and '.join(problems[0])}. "
                "Undo that, start anew with --overwrite, or choose another path."
            )
        return None

    def begin(self, grid: GridStore, attributes: Mapping[str, Any], schema: Schema) -> Folder:
        """Mark the resumed store as unfinished, or else make a new one."""
        if self.folder is not None:
            begin_results(self.folder, grid, attributes, schema)
            return self.folder
        self._is_new = True
        fresh = self.target.is_free()
        if self._next.exists():
            self._next.remove_file("zarr.json")  # So that what a cut leaves is not resumed.
            self._next.remove()
        # A bucket gets the root in one step. A folder would for a moment be there without one.
        self.folder = self.target if fresh and self.target.is_remote else self._next
        begin_results(self.folder, grid, attributes, schema)
        if fresh:
            self.publish()
        return self.folder

    def publish(self) -> None:
        """Put the store in its place. Until now, earlier results were still readable there."""
        self.claim.check()
        if self.folder == self._next:
            try:
                check_replaceable(self.target, RESULTS, overwrite=True)
            except InputError as error:
                # Bad input would have the new results discarded.
                raise StoreError(str(error)) from error
            self._next.move_over(self.target)
            self.folder = self.target

    def discard(self) -> None:
        """Remove the store if this run made it."""
        if self._is_new and self.folder:
            self.folder.remove()
            self.folder = None


@contextmanager
def workspace(target: Folder, overwrite: bool, resume: bool) -> Iterator[Workspace]:
    """Lock `target`, if it may be written."""
    if overwrite and resume:
        raise InputError("Give either --resume or --overwrite.")
    hidden = target.sibling("run")
    path = Path(hidden.path)
    made, claim = [], None
    try:
        if not target.is_remote:
            made = [path, *(parent for parent in path.parents if not parent.exists())]
        check_replaceable(target, RESULTS, overwrite=True)
        check_new_name(target, RESULTS)
        with locked(hidden, target) as claim:
            if not (overwrite or resume):
                _refuse_existing(target)
            _clear(hidden)
            try:
                yield Workspace(target, claim)
            finally:
                # What cannot be cleared now is left to the next run.
                with suppress(OSError, UnreadableError):
                    if (hidden / claim.name).exists():
                        _clear(hidden)
    except OSError as error:
        problem = f"{target} cannot be written: {error.strerror or error}."
        if claim is None and (isinstance(error, _BAD_PLACE) or error.errno in _BAD_PLACE_CODES):
            raise InputError(f"{problem} Choose another path.") from error
        raise StoreError(problem) from error
    finally:
        for folder in made:
            with suppress(OSError):
                os.rmdir(folder)  # noqa: PTH106 - only if empty


def _refuse_existing(target: Folder) -> None:
    with suppress(StoreError):
        if store_kind(target) and not ResultsStore(target).complete:
            raise InputError(
                f"{target} holds an unfinished run. Finish it with --resume, or start anew with "
                "--overwrite."
            )
    check_replaceable(target, RESULTS, overwrite=False)


def _clear(hidden: Folder) -> None:
    """Remove temporary files, ours or a dead run's."""
    for name in hidden.names():
        if name.startswith(CLAIM_PREFIX):
            if "." in name:
                hidden.remove_file(name)
        elif name != NEXT or not has_root(hidden / NEXT):
            (hidden / name).remove()


def _changes(store: ResultsStore, new: Mapping[str, Any]) -> list[str]:
    """Say how a stored run differs from the one asked for."""
    old = store.attributes
    if release := store.release_other_than(new["versions"].get("feederflow")):
        return [f"it was made by {release}"]
    if old["kind"] != new["kind"]:
        return [f"it was made by `{old['kind']}`"]
    changes = []
    if old["grid_fingerprint"] != new["grid_fingerprint"]:
        changes.append("the grid has changed")
    if old["scenarios"] != new["scenarios"]:
        changes.append("the scenarios have changed")
    changes += _changed_settings(old["settings"], new["settings"])
    if not changes and old.get("inputs_digest") != new["inputs_digest"]:
        changes.append("its input files have changed")
    return changes


def _changed_settings(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    for name in dict.fromkeys([*old, *new]):
        was, now = old.get(name), new.get(name)
        if isinstance(was, dict) and isinstance(now, dict):
            yield from _changed_settings(was, now)
        elif was != now:
            short = len(f"{was}{now}") < 60
            yield f"the setting {name} " + (f"was {was!r}, not {now!r}" if short else "has changed")
