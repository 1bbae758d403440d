"""The `[[coincidence]]` tables: rules by which each branch gets the peak of those behind it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ...data_schemas.errors import Finding
from ...data_schemas.grid import Grid
from ...data_schemas.stores.grid_store import GridStore
from ..flow.settings import SolveSettings
from .sections import Section
from .selection import (
    Labels,
    Selection,
    check_selections,
    fingerprint,
    first_selecting,
    read_selection,
)

if TYPE_CHECKING:
    from .ignored_cells import Ignored

_KEYS = {"velander": ("k1", "k2"), "rusck": ("factor",)}
_NAN = float("nan")


@dataclass(frozen=True)
class Rule:
    """One `[[coincidence]]`: how the peaks of some loads add up to less than their sum.

    It has Velander's k1 (kW per kWh) and k2 (kW per √kWh), or Rusck's factor. The others are NaN.
    """

    selection: Selection
    k1: float = _NAN
    k2: float = _NAN
    factor: float = _NAN
    place: str = field(default="", compare=False)


def constants(rules: Sequence[Rule], number: np.ndarray) -> np.ndarray:
    """Return k1, k2 and factor of each load as (3, load), given the number of its rule or -1."""
    rows = [[rule.k1, rule.k2, rule.factor] for rule in rules]
    # The number -1 picks the extra last row, so a load without a rule gets no constants.
    return np.array([*rows, [_NAN] * 3])[number].T


def read_rules(root: Section) -> tuple[Rule, ...]:
    return tuple(map(_read_rule, root.tables("coincidence")))


def _read_rule(section: Section) -> Rule:
    section.raw("rule", required=True)
    name, selection = section.choice("rule", tuple(_KEYS)), read_selection(section)
    if section.raw("rule") not in tuple(_KEYS):
        for key in (key for keys in _KEYS.values() for key in keys):
            section.raw(key)
        return Rule(selection)
    for key in _KEYS[name]:
        section.raw(key, required=True)
    # k1 is at least 1/8760 for a whole peak; a value near 1 was meant for MWh.
    most = {"k1": 0.01, "k2": 10, "factor": 1}
    values = {key: section.number(key, _NAN, 0, most[key]) for key in _KEYS[name]}
    return Rule(selection, **values, place=section.place())


def check_rules(rules: Sequence[Rule], grid: GridStore) -> list[Finding]:
    """Name each rule that would act on no load."""
    findings = check_selections(grid, [(rule.selection, ("loads",)) for rule in rules])
    if findings:
        return findings
    idle, shadowed = dict(enumerate(rules)), set(range(len(rules)))
    for part in map(grid.part, grid.parts):
        if not idle:
            break
        number = first_selecting([rule.selection for rule in rules], Labels(part))
        shadowed -= set(np.unique(number).tolist())
        has_energy = ~np.isnan(part.grid["loads"]["yearly_kwh"])
        usable = has_energy | np.isnan(constants(rules, number)[0])
        idle = {index: rule for index, rule in idle.items() if index not in number[usable]}
    return [
        Finding("earlier tables take all its loads", "Put it before them", file=rule.place)
        if index in shadowed
        else Finding(
            "none of its loads has a yearly_kwh",
            'Add that column to the loads, or use rule = "rusck"',
            file=rule.place,
        )
        for index, rule in idle.items()
    ]


def check_method(settings: SolveSettings, place: str) -> list[Finding]:
    """As impedances, large peaks and the negative loads that offset them would not cancel."""
    if settings.method not in ("linear", "linear-real"):
        return []
    problem = f"coincidence cannot be solved by the method {settings.method}"
    return [Finding(problem, "Leave out the method, to use auto", file=place)]


def ignored_under_rules(
    rules: Sequence[Rule], grid: Grid, labels: Labels, settings: SolveSettings
) -> "Iterator[Ignored]":
    """Yield what a load flow ignores, where Velander's rule sizes some loads by their energy."""
    from .ignored_cells import Ignored, ignored_by_load_flow, ignored_energy

    yield from (i for i in ignored_by_load_flow(grid, settings) if i.code != "yearly_energy")
    loads = grid["loads"]
    k1 = constants(rules, first_selecting([rule.selection for rule in rules], labels))[0]
    by_energy = ~np.isnan(k1) & ~np.isnan(loads["yearly_kwh"]) & (loads["p_kw"] >= 0)
    yield Ignored(
        "coincidence",
        "loads",
        ("p_kw",),
        by_energy,
        "Velander's rule takes the peak from yearly_kwh",
        "Set yearly_kwh in this change, or select the load in an earlier [[coincidence]] with "
        'rule = "rusck"',
        excused_by=("yearly_kwh",),
    )
    yield ignored_energy(~by_energy)


def rule_inputs(rules: Sequence[Rule], labels: Labels) -> Any:
    if not rules:
        return None
    number = first_selecting([rule.selection for rule in rules], labels)
    return fingerprint(constants(rules, number))
