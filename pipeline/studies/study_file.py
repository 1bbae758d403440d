"""Reading a study file. What can be checked without the grid is checked here."""

import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...data_schemas.errors import Finding, InputError
from ...data_schemas.limits import MAX_NESTING, check_limit
from ..flow.settings import METHOD_NAMES, SOLVER_NAMES, START_NAMES, Limits, SolveSettings
from .analysis import Analysis, Study
from .scenarios import read_scenarios
from .sections import Section

MAX_STUDY_BYTES = 4 * 2**20


Analyses = Sequence[type[Analysis]]


def is_study(source: Any) -> bool:
    """Tell a study, as a file or a dict, from a grid."""
    if isinstance(source, str | os.PathLike):
        return Path(source).suffix.lower() == ".toml"
    return isinstance(source, Mapping) and "grid" in source


def read_study(
    study: str | os.PathLike[str] | Mapping[str, Any],
    analyses: Analyses,
    overrides: Mapping[str, Any] | None = None,
    chosen: type[Analysis] | None = None,
) -> tuple[Study, Any]:
    """Return the study and its grid: a path, or whatever a dict gives. Raise all its mistakes.

    Its keys choose among `analyses`, unless one is `chosen`. The first serves if none is asked for.
    `overrides` replace keys of the file; a table among them replaces only the keys that it has.
    """
    if isinstance(study, Mapping):
        name, folder, keys = "the study", Path.cwd(), dict(study)
    else:
        path = Path(study).expanduser()
        name, folder, keys = str(path), path.absolute().parent, _parse(path)
    for key, value in (overrides or {}).items():
        own = keys.get(key)
        if not isinstance(value, Mapping) or own is None:
            keys[key] = value
        elif isinstance(own, Mapping):
            keys[key] = {**own, **value}
    root = Section(keys, name, folder)
    grid = root.raw("grid")
    is_url = isinstance(grid, str) and "://" in grid
    at_hand = isinstance(study, Mapping) and not isinstance(grid, str | Path | None)
    if not (is_url or at_hand):
        grid = root.path("grid", required=True)
    mapping = root.path("mapping")
    return replace(_read(name, root, analyses, chosen), mapping=mapping), grid


def study_from_keys(
    name: str, keys: Mapping[str, Any], analyses: Analyses, chosen: type[Analysis] | None = None
) -> Study:
    """Return a study of a grid that is at hand."""
    return _read(name, Section(keys, name, Path.cwd()), analyses, chosen)


def _read(name: str, root: Section, analyses: Analyses, chosen: type[Analysis] | None) -> Study:
    settings, scenarios = read_settings(root), read_scenarios(root)
    analysis, keys = _read_analysis(root, analyses, chosen)
    scenarios = analysis.scenarios(scenarios, root)
    if settings.phases and not analysis.takes_phases:
        remedy = "Leave out one of the two"
        root.error(keys[0] if keys else analysis.name, "cannot be combined with phases", remedy)
    if findings := root.findings():
        raise InputError(findings)
    return Study(name, settings, scenarios, analysis, {key: root.as_json(key) for key in keys})


def _read_analysis(
    root: Section, analyses: Analyses, chosen: type[Analysis] | None
) -> tuple[Analysis, list[str]]:
    """Return the analysis, and the keys that it followed, its own first."""
    # One file may hold the settings of several commands. Each passes over those of the others.
    heeded = [each for each in analyses if chosen in (None, each) or each.sets_demand]
    asked = {key: each for each in heeded for key in each.asked_by() if key in root}
    if chosen is None:
        # The one that builds on most of the others, so that as few keys as possible are refused.
        chosen = max(
            sorted(asked.values(), key=lambda each: each is analyses[0]),
            key=lambda each: len({each, *each.builds_on}.intersection(asked.values())),
            default=analyses[0],
        )
    analysis = chosen.read(root)
    keys = sorted(asked, key=lambda key: asked[key] is not chosen)
    for key in keys:
        if not root.was_read(key):
            root.error(key, f"cannot be combined with {keys[0]}", "Make it a study of its own")
    for each in analyses:
        for key in each.asked_by():
            root.raw(key)
    return analysis, keys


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
