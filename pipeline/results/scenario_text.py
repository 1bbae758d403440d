"""What a summary's text says of a study's scenarios and steps."""

from typing import Any


def scenario_text(settings: dict[str, Any], name: str | None) -> str:
    """Return what sets a study's scenario apart, or nothing for other results."""
    scenarios = [s for s in settings.get("scenarios", []) if name in (None, s["name"])]
    if len(scenarios) != 1:
        return "" if name is None else f"\nScenario {name}"
    scenario = scenarios[0]
    words = [f"{100 * scenario[f'{what}_scale']:g}% {what}" for what in ("load", "generation")]
    for key, what in (("scale", "further scale"), ("change", "change")):
        if count := len(scenario[key]):
            words.append(f"{count:,} {what}{'s' * (count > 1)}")
    for what in ("line", "transformer"):
        if factor := scenario.get(f"{what}_rating_scale"):
            words.append(f"{100 * factor:g}% {what} ratings")
    if "coincidence" in settings["study_keys"]:
        words.append("with coincidence")
    if "control" in scenario and not scenario["name"].endswith(scenario["control"]):
        words.append(f"control {scenario['control']}")
    if "last_year" in settings:
        words.append(f"in {settings['last_year']}")
    return f"\nScenario {scenario['name']}: {', '.join(words)}"


def series_lines(settings: dict[str, Any]) -> list[str]:
    if not (series := settings.get("series")):
        return []
    span = "{steps:,} steps of {step_minutes:g} minutes, from {first_time} to {last_time}"
    return [
        f"Time series of {span.format_map(series)}",
        "Figures are those of the worst step, but losses are the mean.",
        *(f"Note: {text}" for text in series["warnings"]),
    ]
