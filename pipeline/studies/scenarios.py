"""Scenarios: how much load and generation there is, and which assets differ from the grid's."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .changes import Change, read_changes
from .sections import Section, suggest
from .selection import Labels, Selection, read_selection

MOST_SCENARIOS = 1000
SCALE_KEYS = {"loads": "load_scale", "generators": "generation_scale"}
#: The key that multiplies the ratings of each table.
RATING_KEYS = {
    "lines": "line_rating_scale",
    "transformers": "transformer_rating_scale",
    "three_winding_transformers": "transformer_rating_scale",
}

Factor = float | np.ndarray


@dataclass(frozen=True)
class Scale:
    """A load_scale, a generation_scale or both, for the selected rows."""

    selection: Selection
    factors: dict[str, float]


@dataclass(frozen=True)
class Scenario:
    """One state of the grid to study: its changes are made in turn, and then its powers scaled.

    All factors that apply to a row multiply. `control` names that of demand-side management.
    """

    name: str
    load_scale: float = 1.0
    generation_scale: float = 1.0
    scales: tuple[Scale, ...] = ()
    changes: tuple[Change, ...] = ()
    control: str = ""
    line_rating_scale: float = 1.0
    transformer_rating_scale: float = 1.0

    @property
    def rating_scales(self) -> dict[str, float]:
        """The factors on ratings that are not 1, by key."""
        return {key: getattr(self, key) for key in RATING_KEYS.values() if getattr(self, key) != 1}

    def factor(self, labels: Labels, table: str, key: str | None = None) -> Factor:
        """Return the factor of a part's "loads" or "generators": one for all, or one for each.

        `key` asks for the other scale, such as the generation_scale of a load's solar panels.
        """
        key = key or SCALE_KEYS[table]
        factor = getattr(self, key)
        for scale in self.scales:
            if key in scale.factors and (chosen := scale.selection.mask(labels, table)).any():
                factor = factor * np.where(chosen, scale.factors[key], 1.0)
        return factor

    def settings(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "load_scale": self.load_scale,
            "generation_scale": self.generation_scale,
            "scale": [scale.selection.settings() | scale.factors for scale in self.scales],
            "change": [change.settings() for change in self.changes],
            **self.rating_scales,
        } | ({"control": self.control} if self.control else {})


BUILT_IN = {
    "high-load": Scenario("high-load", 1.0, 0.0),
    "high-feed-in": Scenario("high-feed-in", 0.25, 1.0),
}


def read_scenarios(root: Section) -> tuple[Scenario, ...]:
    sections = root.tables("scenario")
    if len(sections) > MOST_SCENARIOS:
        problem = f"has {len(sections):,} tables, past the limit of {MOST_SCENARIOS:,}"
        root.error("scenario", problem, "Split the study")
        root.stop()
    scenarios: dict[str, Scenario] = {}
    for section in sections:
        scenario = _read_scenario(section, BUILT_IN | scenarios)
        if scenario.name in scenarios:
            section.refuse("name", "is used twice", "Give each scenario a name of its own")
        elif scenario.name:
            scenarios[scenario.name] = scenario
    _check_scales_of_nought(sections, scenarios.values())
    return tuple(scenarios.values()) or (Scenario("base"),)


def _read_scenario(section: Section, known: dict[str, Scenario]) -> Scenario:
    name, parent = section.text("name", "", required=True), section.text("based_on", None)
    base = Scenario(name)
    if parent in known:
        base = known[parent]
    elif parent is not None:
        remedy = suggest(parent, known, f"Choose from {', '.join(list(known)[:10])}")
        section.refuse("based_on", "is neither built in nor an earlier scenario", remedy)
    elif not any(key in section for key in SCALE_KEYS.values()):
        base = BUILT_IN.get(name, base)
        _check_near_built_in(section, name)
    return replace(
        base,
        name=name,
        load_scale=section.number("load_scale", base.load_scale, 0),
        generation_scale=section.number("generation_scale", base.generation_scale, 0),
        line_rating_scale=section.number("line_rating_scale", base.line_rating_scale, 0.01),
        transformer_rating_scale=section.number(
            "transformer_rating_scale", base.transformer_rating_scale, 0.01
        ),
        scales=base.scales + tuple(map(_read_scale, section.tables("scale"))),
        changes=base.changes + read_changes(section),
    )


def _check_near_built_in(section: Section, name: str) -> None:
    """A scenario "high_load" with no scales would quietly be the grid as it is."""
    letters = "".join(filter(str.isalnum, name.lower()))
    for built_in in BUILT_IN:
        if name != built_in and letters == built_in.replace("-", ""):
            remedy = f"Write {built_in!r} for the built-in one, or give a load_scale"
            section.refuse("name", "is not built in, and has no scales", remedy)


def _check_scales_of_nought(sections: Sequence[Section], scenarios: Collection[Scenario]) -> None:
    """Based on "high-load", which has no generation, no table can scale any generator."""
    acting = {
        (scale.selection.place, key)
        for scenario in scenarios
        for scale in scenario.scales
        for key in SCALE_KEYS.values()
        if getattr(scenario, key) or scale.factors.get(key, 1) in (0, 1)
    }
    held = {scale.selection.place for scenario in scenarios for scale in scenario.scales}
    for table in (table for section in sections for table in section.tables("scale")):
        for key in SCALE_KEYS.values():
            if table.place() in held and (table.place(), key) not in acting:
                problem = f"has no effect, since it multiplies the scenario's {key} of 0"
                table.error(key, problem, f"Give the scenario a {key} above 0")


def _read_scale(section: Section) -> Scale:
    selection = read_selection(section)
    given = {key: section.number(key, None, 0) for key in SCALE_KEYS.values()}
    if not any(key in section for key in SCALE_KEYS.values()):
        section.error("", "scales nothing", "Give a load_scale or a generation_scale")
    return Scale(selection, {key: f for key, f in given.items() if f is not None})
