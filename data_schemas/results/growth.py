"""The further results of a growth study, and of a study with coincidence."""

from dataclasses import replace

from .declaration import Result, count, number, on, year
from .load_flow import LOAD_FLOW, UNLISTED
from .schema import Schema
from .series import SERIES

#: An array `yearly_<figure>` on these dimensions is a column of the table `years`.
YEARLY, BY_YEAR = "yearly_", ("substation", "year")
#: With several seeds, these arrays are stored for each as `seed_<name>`.
BY_SEED, SEEDED = (
    "seed_",
    ("first_overload_year", "first_voltage_problem_year", "first_failed_year"),
)
#: The percentiles over the seeds that the totals by year are given with.
BANDS = (10, 50, 90)


def _first(problem: str, label: str, in_summary: bool | str = True) -> Result:
    description = f"The first year with the problem `{problem}`. Empty if there is none."
    return year(
        f"first_{problem}_year",
        label,
        description,
        totals=(f"first_{problem}_year",),
        in_summary=in_summary,
        in_compare=False,
        blank="none found",
    )


def _yearly(name: str, in_ranking: bool | str = False) -> Result:
    """Stores have always had these without a unit, which their names give."""
    stored = replace((LOAD_FLOW | SERIES).figure(name), unit="", dimensions=BY_YEAR, packed=True)
    return replace(stored, name=YEARLY + name, in_ranking=in_ranking)


_OF_BRANCHES = (_first("overload", "First overload"),)
_OF_CUSTOMERS = (
    _first("voltage_problem", "First MV/LV problem", "First drop over the limit"),
    _first("lv_voltage_problem", "First LV problem", "First drop over the LV limit"),
    _first("overvoltage", "First overvoltage"),
    _first("unbalance_problem", "First unbalance"),
    _first("en50160_violation", "First outside EN 50160"),
    year(
        "first_failed_year",
        "First failure",
        "The first year without a solution",
        totals=("first_failed_year",),
        **UNLISTED,
    ),
)

_OF_SEEDS = tuple(
    replace(
        array,
        name=BY_SEED + array.name,
        description=f"`{array.name}` with each of several seeds",
        dimensions=(*array.dimensions, "seed"),
    )
    for array in (*on("branch", *_OF_BRANCHES), *on("customer", *_OF_CUSTOMERS))
    if array.name in SEEDED
)
_LEAST_LOADING = number(
    "loading_at_least_percent",
    "%",
    "Loading, at least",
    "Where something has no solution: a lower bound, from the power behind the branch",
    form=",.1f",
    above="loading_percent",
    packed=True,
)

GROWTH = Schema(
    "Growth",
    arrays=(
        *on("branch", *_OF_BRANCHES, _LEAST_LOADING),
        *_OF_SEEDS,
        *on("seed", count("seed", "Seed", "The seeds of the study, if it has several")),
        *on(
            "customer",
            *_OF_CUSTOMERS,
            year("adopts_*_year", "Adoption", "When it takes up the technology of this name"),
        ),
        *on("year", year("year", "Year", "The years of the study")),
        _yearly("overloaded_branches", "Overloaded"),
        _yearly("overloaded_transformers", "Transformers so far"),
        _yearly("overloaded_line_km", "km so far"),
        _yearly("customers_with_voltage_problem", "Drop"),
        _yearly("customers_with_lv_voltage_problem", "LV drop"),
        _yearly("customers_with_overvoltage", "Overvoltage"),
        _yearly("customers_with_unbalance_problem", "Unbalance"),
        _yearly("customers_violating_en50160", "EN 50160"),
        replace(_yearly("failed_customers", True), only_if_any=True),
        _yearly("failed_subsystems"),
        _yearly("min_voltage_pu"),
        _yearly("max_voltage_pu"),
        _yearly("max_loading_percent"),
        _yearly("losses_kwh"),
        _yearly("max_supply_kw"),
        _yearly("max_failed_steps"),
    ),
    figures=(*_OF_BRANCHES, *_OF_CUSTOMERS),
)

COINCIDENCE = Schema(
    "Coincidence",
    figures=(
        count(
            "customers_without_coincidence",
            "Counted in full, without coincidence",
            "Customers that lack a rule or a yearly energy",
            suffix=" customers",
            only_if_any=True,
            in_compare=False,
        ),
    ),
)
