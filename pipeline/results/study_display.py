"""What a summary's text says of a study's scenarios and years."""

from typing import Any

EVERY_YEARS = 5
_FIRST_YEARS = {
    "first_overload_year": "First overload",
    "first_voltage_problem_year": "First drop over the limit",
    "first_lv_voltage_problem_year": "First drop over the LV limit",
    "first_overvoltage_year": "First overvoltage",
}
_OVER_TIME = {
    "customers_violating_en50160": ("Outside EN 50160", "{:,} customers"),
    "losses_kwh": ("Energy lost", "{:,.0f} kWh"),
    "max_supply_kw": ("Highest supply of a substation", "{:,.0f} kW"),
    "households": ("Households", "{:,}"),
    "min_mean_voltage_v": ("Their mean voltage, worst LV grid", "{:.1f} V"),
    "min_household_voltage_v": ("Their lowest voltage", "{:.1f} V"),
    "voltage_violations": ("Their quarter hours over 10% off", "{:,}"),
    "max_cable_loading_percent": ("Highest loading of their cables", "{:.1f}%"),
    "max_three_sigma_kw": ("3 sigma of demand, worst LV grid", "{:,.1f} kW"),
}
_OPTIMUM = {
    "curtailed_generation_kw": ("Feed-in curtailed", "{:,.1f} kW"),
    "curtailed_load_kw": ("Load curtailed", "{:,.1f} kW"),
    "optimized_subsystems": ("Subsystems optimised", "{:,}"),
    "infeasible_subsystems": ("Subsystems infeasible", "{:,}"),
    "binding_limits": ("Limits that bind", "{:,}"),
    "unmet_limits": ("Limits that cannot be met", "{:,}"),
}
_BY_YEAR = {
    "overloaded_branches": "Overloaded",
    "customers_with_voltage_problem": "Drop",
    "customers_with_lv_voltage_problem": "LV drop",
    "customers_with_overvoltage": "Overvoltage",
    "failed_customers": "Customers not solved",
}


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


def study_figures(figures: dict[str, Any]) -> list[tuple[str, str]]:
    rows = [
        (label, "none found" if figures[name] is None else f"{figures[name]:.0f}")
        for name, label in _FIRST_YEARS.items()
        if name in figures
    ]
    rows += [
        (label, form.format(figures[name]))
        for name, (label, form) in _OVER_TIME.items()
        if figures.get(name) is not None
    ]
    if figures.get("objective") is not None and "curtailed_load_kw" not in figures:
        rows.append(("Least cost", f"{figures['objective']:,.2f} for each hour"))
    rows += [
        (label, form.format(figures[name]))
        for name, (label, form) in _OPTIMUM.items()
        if figures.get(name) is not None
    ]
    if count := figures.get("customers_without_coincidence"):
        rows.append(("Counted in full, without coincidence", f"{count:,} customers"))
    return rows


def year_cells(years: list[dict[str, Any]]) -> list[list[str]]:
    """Return a table of the first year, the last, and every fifth."""
    names = [name for name in _BY_YEAR if name != "failed_customers" or years[-1].get(name)]
    return [["Year", *(_BY_YEAR[name] for name in names)]] + [
        [str(row["year"]), *("-" if row.get(n) is None else f"{row[n]:,}" for n in names)]
        for row in years
        if row["year"] % EVERY_YEARS == 0 or row in (years[0], years[-1])
    ]
