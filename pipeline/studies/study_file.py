"""Reading a study file. What can be checked without the grid is checked here."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...data_schemas.errors import Finding, InputError
from ...data_schemas.limits import MAX_NESTING, check_limit
from ..flow.settings import METHOD_NAMES, SOLVER_NAMES, START_NAMES, Limits, SolveSettings
from .kinds import KINDS, Kind, read_kind
from .scenarios import Scenario, read_scenarios
from .sections import Section

MAX_STUDY_BYTES = 4 * 2**20


@dataclass(frozen=True)
class Study:
    """`name` is what messages call the file. `kind_keys` are those of its keys that made `kind`."""

    name: str
    settings: SolveSettings
    scenarios: tuple[Scenario, ...]
    kind: Kind
    kind_keys: Mapping[str, Any]


def read_study(study: str | os.PathLike[str] | Mapping[str, Any], **keys: Any) -> tuple[Study, Any]:
    """Return the study and its grid: a path, or whatever a dict gives. Raise all its mistakes.

    `keys` replace those of the file.
    """
    if isinstance(study, Mapping):
        name, root = "the study", Section({**study, **keys}, "the study", Path.cwd())
    else:
        path = Path(study).expanduser()
        name, root = str(path), Section(_parse(path) | keys, str(path), path.absolute().parent)
    grid = root.raw("grid")
    is_url = isinstance(grid, str) and "://" in grid
    at_hand = isinstance(study, Mapping) and not isinstance(grid, str | Path | None)
    if not (is_url or at_hand):
        grid = root.path("grid", required=True)
    return _read(name, root), grid


def study_from_keys(name: str, keys: Mapping[str, Any]) -> Study:
    """Return a study of a grid that is at hand."""
    return _read(name, Section(keys, name, Path.cwd()))


def _read(name: str, root: Section) -> Study:
    settings, scenarios, kind = read_settings(root), read_scenarios(root), read_kind(root)
    scenarios = kind.scenarios(scenarios, root)
    if settings.phases:
        from ..analyses.phase_kinds import with_phases

        kind = with_phases(kind, root)
    if findings := root.findings():
        raise InputError(findings)
    keys = {key: root.as_json(key) for keys in KINDS.values() for key in keys if key in root}
    return Study(name, settings, scenarios, kind, keys)


def read_settings(root: Section) -> SolveSettings:
    usual, section = SolveSettings(phases="dsm" in root), root.table("limits")
    limits = {name: section.number(name, value, 0) for name, value in vars(usual.limits).items()}
    given = {
        "method": root.choice("method", METHOD_NAMES),
        "tolerance": root.number("tolerance", usual.tolerance, 1e-13, 1e-2),
        "solver": root.choice("solver", SOLVER_NAMES),
        "petsc_options": root.text("petsc_options", ""),
        "start": root.choice("start", START_NAMES),
        "voltage_estimate": root.number("voltage_estimate", usual.voltage_estimate),
        "acceleration": root.number("acceleration", usual.acceleration),
        "enforce_q_limits": root.flag("enforce_q_limits", usual.enforce_q_limits),
        "phases": root.flag("phases", usual.phases),
        "assume_zero_sequence": root.flag("assume_zero_sequence", usual.assume_zero_sequence),
    }
    # One at a time, so that a setting that does not fit the earlier ones is named.
    settings = replace(usual, limits=Limits(**limits))
    for key in (key for key in given if key in root):
        try:
            settings = replace(settings, **{key: given[key]})
        except InputError as error:
            root.error(key, str(error).removesuffix("."), "")
    return settings


def _parse(path: Path) -> dict[str, Any]:
    from ...data_schemas.formats.text import read_text

    if path.is_dir():
        remedy = 'Give a TOML file, which names the grid with grid = "..."'
        raise InputError(Finding("is a folder, not a study file", remedy, file=str(path)))
    text = read_text(path, MAX_STUDY_BYTES)
    # The parser's time grows with the square of a dotted key's length.
    for key in re.findall(r"(?m)^[^=#\n]{128,}", text):
        depth = re.sub(r""""[^"]*"|'[^']*'""", "", key).count(".")
        check_limit(path, depth, MAX_NESTING, "levels of nesting")
    try:
        return tomllib.loads(text)
    except RecursionError:
        problem = "is nested too deeply"
        raise InputError(Finding(problem, "Check that it is a study", file=str(path))) from None
    except ValueError as error:
        at = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1] if at else ""
        problem = f"is not valid TOML: {str(error)[:200]}"
        raise InputError(Finding(problem, _syntax_remedy(line), file=str(path))) from None


def _syntax_remedy(line: str) -> str:
    if "\\" in line:
        return "Write a path with forward slashes, or in single quotes"
    if re.search("[\u2018\u2019\u201c\u201d]", line):
        return "Use straight quotes"
    if any(character.isspace() and character not in " \t" for character in line):
        return "Replace the no-break or other special space with a plain one"
    if re.search(r"=\s*-?\d+,\d", line):
        return "Write numbers with a decimal point"
    if re.fullmatch(r"\s*\[[\w.]+\]\s*", line):
        return "A heading that occurs more than once needs double brackets, as in [[scenario]]"
    return 'Write lines as key = "text", key = 1.5 or key = true, and each key once in its table'
