"""Cluster profiles: small YAML files, found by name or path and checked before anything starts."""

import difflib
import math
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .dask_settings import DASK_SETTINGS
from .errors import ClusterError
from .worker_processes import WORKER_ENVIRONMENT

BUILT_IN = Path(__file__).with_name("profiles")
_LARGEST_BYTES = 100_000
_DEEPEST = 10

_SHARED = {"kind": str, "worker_timeout_s": float, "dask": dict}
_NETWORK = {"interface": str, "encrypt": bool, "environment": dict}
_QUEUE = {"workers": int, "minimum_workers": int, "job": dict, "scheduler": dict}
_SETTINGS: dict[str, dict[str, type]] = {
    "local": _SHARED | {"workers": int, "environment": dict},
    "slurm": _SHARED | _QUEUE | _NETWORK,
    "pbs": _SHARED | _QUEUE | _NETWORK,
    "mpi": _SHARED | _NETWORK,
    "scheduler": _SHARED | {"address": str, "scheduler_file": str, "tls": dict},
}
_EXPECTED = {
    str: "text",
    bool: "true or false",
    int: "a whole number",
    float: "a number of seconds above 0",
    dict: "a list of `name: value` lines",
}


@dataclass(frozen=True)
class Profile:
    """A checked profile. docs/clusters.md says what each setting does."""

    file: Path
    kind: str
    worker_timeout_s: float = 120
    workers: int | None = None
    minimum_workers: int = 1
    environment: dict[str, Any] = field(default_factory=dict)
    dask: dict[str, Any] = field(default_factory=dict)
    job: dict[str, Any] = field(default_factory=dict)
    scheduler: dict[str, Any] = field(default_factory=dict)
    interface: str | None = None
    encrypt: bool = True
    address: str | None = None
    scheduler_file: str | None = None
    tls: dict[str, Any] = field(default_factory=dict)

    @property
    def worker_environment(self) -> dict[str, str]:
        return WORKER_ENVIRONMENT | {name: str(value) for name, value in self.environment.items()}

    @property
    def dask_settings(self) -> dict[str, Any]:
        return DASK_SETTINGS | _dotted(self.dask)

    def path(self, value: object) -> Path:
        """Resolve a path written in the profile, which is relative to the profile."""
        return self.file.parent / Path(str(value)).expanduser()

    def refuse(self, problem: str) -> ClusterError:
        return ClusterError(f"{self.file}: {problem}", bad_input=True)

    def check_interface(self) -> None:
        import psutil

        known = list(psutil.net_if_addrs())
        if self.interface and self.interface not in known:
            raise self.refuse(f"interface is {self.interface!r}. Choose from {', '.join(known)}.")

    def wait_for_workers(
        self, arrived: Callable[[], int], wanted: int, advice: str = "", poll_s: float = 0.1
    ) -> None:
        deadline = time.monotonic() + self.worker_timeout_s
        while (count := arrived()) < wanted:
            if time.monotonic() > deadline:
                who = f"Only {count} of {wanted} workers" if count else "No worker"
                raise ClusterError(
                    f"{who} arrived within {self.worker_timeout_s:g} s. {advice}"
                    "To wait longer, raise worker_timeout_s in the cluster profile."
                )
            time.sleep(poll_s)


def load_profile(name_or_path: str | Path) -> Profile:
    """Read a built-in profile by its name, or any other by its path."""
    built_in = {file.stem: file for file in sorted(BUILT_IN.glob("*.yaml"))}
    file = built_in.get(str(name_or_path)) or Path(name_or_path).expanduser()
    given = _read(file, list(built_in))
    blank = Profile(file, "")
    if not isinstance(given, dict):
        raise blank.refuse("this is no cluster profile. Start it with a line like `kind: slurm`.")
    given = {key: value for key, value in given.items() if value is not None}
    if isinstance(given.get("kind"), str):
        given["kind"] = given["kind"].lower()
    kind = given.get("kind")
    if not isinstance(kind, str) or kind not in _SETTINGS:
        found = "is missing" if kind is None else f"is {kind!r}"
        raise blank.refuse(f"kind {found}. Choose one of {', '.join(_SETTINGS)}.")
    for key, value in given.items():
        if _SETTINGS[kind].get(key) in (int, float) and re.fullmatch(r"\d{1,9}", str(value)):
            given[key] = value = int(value)
        if problem := _problem(kind, key, value):
            raise blank.refuse(problem)
    return Profile(file.absolute(), **given)


def unknown_setting(key: object, known: list[str], where: str) -> str:
    """Say that `key` is not among `known`, and what was probably meant."""
    close = difflib.get_close_matches(str(key), known, n=1)
    remedy = f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(known)}."
    return f"{key!r} is no setting of {where}. {remedy}"


def _problem(kind: str, key: object, value: object) -> str | None:
    expected = _SETTINGS[kind].get(str(key))
    if expected is None:
        return unknown_setting(key, list(_SETTINGS[kind]), f"a {kind} profile")
    if expected is float:
        fits = isinstance(value, int | float) and 0 < value < math.inf
    else:
        fits = isinstance(value, expected)
    if not fits or (isinstance(value, bool) and expected is not bool):
        return f"{key} is {value!r}. Give {_EXPECTED[expected]}."
    least = {"workers": 1, "minimum_workers": 0}.get(str(key))
    if least is not None and isinstance(value, int) and value < least:
        return f"{key} is {value}. Give {least} or more."
    if key == "environment" and isinstance(value, dict):
        for name in value:
            if not (isinstance(name, str) and name.isascii() and name.isidentifier()):
                return f"environment: {name!r} is no variable name. Use letters, digits and _."
    return None


def _read(file: Path, built_in: list[str]) -> object:
    import yaml

    class Loader(yaml.SafeLoader):
        """Keeps 12:00:00 a wall time: YAML 1.1 reads it as a number in base 60."""

    def whole_number(loader: Any, node: Any) -> object:
        return node.value if ":" in node.value else loader.construct_yaml_int(node)

    Loader.add_constructor("tag:yaml.org,2002:int", whole_number)
    refuse = Profile(file, "").refuse
    try:
        with file.open("rb") as stream:
            content = stream.read(_LARGEST_BYTES + 1)
    except OSError as error:
        raise refuse(
            f"{error.strerror}. Give the path of a YAML profile, or one of {', '.join(built_in)}."
        ) from None
    if len(content) > _LARGEST_BYTES:
        raise refuse(f"a cluster profile may hold {_LARGEST_BYTES:,} bytes at most.")
    if not content.startswith((b"\xff\xfe", b"\xfe\xff")):
        try:
            content.decode()
        except UnicodeDecodeError:
            content = content.decode("cp1252", errors="replace").encode()
    try:
        depth = 0
        for event in yaml.parse(content, Loader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > _DEEPEST or isinstance(event, yaml.AliasEvent):
                raise refuse(f"a profile has no aliases and nests {_DEEPEST} levels at most.")
        return yaml.load(content, Loader)
    except (yaml.YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f"line {mark.line + 1}, column {mark.column + 1}: " if mark else ""
        raise refuse(f"{where}{getattr(error, 'problem', error)}. Correct the YAML.") from None


def _dotted(settings: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Flatten nested settings, since a nested one would replace all of its siblings in Dask."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        name = f"{prefix}{key}"
        flat |= _dotted(value, name + ".") if isinstance(value, dict) else {name: value}
    return flat
