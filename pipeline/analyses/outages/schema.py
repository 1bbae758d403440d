"""The results of the outages."""

from ....data_schemas.results import Problem, ResultTable, Schema
from ....data_schemas.results.declaration import (
    SUBSTATION_ID,
    code,
    count,
    number,
    on,
    status,
    text,
    year,
)
from ..switching.schema import SWITCHING

VERDICTS = ("secure", "limits", "partial", "no_tie")
OUTAGES = ResultTable(
    "outages",
    "outage",
    "Each MV section and transformer that can fail",
    (
        SUBSTATION_ID,
        text("branch_id", "Outage", "The transformer, or the section's first line from its supply"),
        text("kind", "Kind", "The kind of asset, as a study's change names it"),
        status(description="`failed`, with no verdict, if its feeder had no solution before"),
        code("verdict", "Verdict", "What the best plan achieves", *VERDICTS),
        count("customers_off", "Customers off", "Once the fault is isolated"),
        count("customers_restored", "Restored", "By the listed plan, within the limits"),
        count("customers_left_off", "Left off", "Until the repair", worst="max"),
        number("off_kw", "kW", "Load off", "Once the fault is isolated"),
        number("restored_kw", "kW", "Load restored", "By the listed plan"),
        count("actions", "Actions", "Of the plan, after those that isolate the fault"),
        text("limit", "Limit", "What breaks if all who can be reached are restored"),
        text("limit_id", "Limit at", "The branch or customer at which it breaks most"),
        number("limit_value", "", "Value", "Its loading or drop in %, or p.u.", form=",.3f"),
        text("cut_short", "Cut short by", "The bound that ended the search, if any"),
        count("load_flows", "Load flows", "The exact ones that the search took"),
        year("first_insecure_year", "Insecure from", "With growth: the first year not `secure`"),
    ),
    key=("kind", "branch_id"),
)
SCHEMA = Schema(
    "Outages",
    arrays=on(
        "customer",
        number("interruptions_per_year", "", "Interruptions a year", "Expected", form=".3f"),
        number("minutes_off_per_year", "min", "Minutes off a year", "Expected", worst="max"),
        number("unsupplied_kwh_per_year", "kWh", "Not supplied a year", "Expected", form=",.2f"),
    ),
    figures=(
        count("outages", "Outages", "The sections and transformers that can fail"),
        count("secure_outages", "Outages that are secure", "All are restored within the limits"),
        count("limits_outages", "Outages that break a limit", "If all are restored", above=0),
        count("partial_outages", "Outages restored in part", "Not all can be reached", above=0),
        count("no_tie_outages", "Outages without a tie", "Nobody can be reached"),
        count(
            "unchecked_outages",
            "Outages not checked",
            "Their feeder has no solution",
            above=0,
            only_if_any=True,
        ),
        count("cut_short_outages", "Searches cut short", "A plan may exist", only_if_any=True),
        number(
            "saifi",
            "",
            "SAIFI",
            "Interruptions for each supplied customer and year",
            form=".3f",
            over_zones="mean",
            totals=("interruptions_per_year",),
        ),
        number(
            "saidi_minutes",
            "min",
            "SAIDI",
            "Minutes off for each supplied customer and year",
            over_zones="mean",
            totals=("minutes_off_per_year",),
        ),
        number(
            "energy_not_supplied_kwh",
            "kWh",
            "Energy not supplied",
            "In a year, at the scenario's load",
            over_zones="sum",
            totals=("unsupplied_kwh_per_year",),
        ),
    ),
    tables=(OUTAGES, SWITCHING),
    problems=(
        Problem(
            "insecure",
            "insecure outage",
            "outage",
            ("outage_customers_left_off",),
            "outage_verdict",
            VERDICTS[1:],
        ),
    ),
)
