"""The results of a short-circuit study."""

from ....data_schemas.results import Problem, ResultTable, Schema
from ....data_schemas.results.declaration import (
    SUBSTATION_ID,
    code,
    count,
    flag,
    number,
    on,
    text,
)

FUSE_VERDICTS = ("cleared", "not_cleared", "no_fuse", "shared")

ASSUMPTIONS = ResultTable(
    "assumptions",
    "assumption",
    "Each kind of blank that was filled on request",
    (
        SUBSTATION_ID,
        text("table", "Table", "Where the data are missing"),
        text("missing", "Missing", "The columns that are blank"),
        text("assumed", "Assumed", "What stands in for them"),
        count("rows", "Rows", "How many lack them"),
        text("ids", "Ids", "The first of those rows; empty if there are over 1,000"),
    ),
)

SCHEMA = Schema(
    "Short circuits",
    arrays=(
        *on(
            "bus",
            number("ikss_ka", "kA", "Fault current", "Initial symmetrical, Ik″", worst="max"),
            number("ip_ka", "kA", "Peak current", "Highest instantaneous value"),
            number("sk_mva", "MVA", "Fault power", "√3·Un·Ik″; a third of that if unbalanced"),
            number("fault_voltage_pu", "p.u.", "Voltage in the fault", "With `--at-bus`"),
        ),
        *on(
            "branch",
            number("fault_current_ka", "kA", "Current in the fault", "With `--at-bus`"),
            number(
                "fault_duty_percent",
                "%",
                "Fault duty",
                "The higher maximum Ik″ at its ends, over `fault_rating_ka`",
                worst="max",
                above=100,
            ),
            flag("over_fault_rating", "Over its fault rating", "Its duty is above 100%"),
        ),
        *on(
            "customer",
            number(
                "fuse_need_percent",
                "%",
                "Current that the fuse needs",
                "To clear in 5 s, over the minimum earth fault at the customer",
                worst="max",
                above=100,
            ),
            flag("fuse_too_slow", "Fuse too slow", "Empty unless `cleared` or `not_cleared`"),
            code("fuse_verdict", "Fuse", "Whether it clears that fault in 5 s", *FUSE_VERDICTS),
        ),
    ),
    figures=(
        *(
            number(
                f"{end}_ikss_ka",
                "kA",
                f"{word} fault current",
                "Of all buses",
                form=",.3f",
                over_zones="max" if end == "max" else "min",
                totals=("ikss_ka",),
                in_ranking=f"{word} Ik″, kA",
            )
            for end, word in (("max", "Highest"), ("min", "Lowest"))
        ),
        number("max_ip_ka", "kA", "Highest peak", "Of all", over_zones="max", totals=("ip_ka",)),
        count(
            "branches_over_fault_rating",
            "Branches over their fault rating",
            "Of the lines and switches that have one",
            above=0,
            totals=("over_fault_rating",),
        ),
        count(
            "customers_not_cleared",
            "Customers not cleared in 5 s",
            "Whose fuse is too slow",
            above=0,
            totals=("fuse_too_slow",),
        ),
        *(
            count(name, label, label, above=above, totals=("fuse_verdict",), counts=(verdict,))
            for name, label, verdict, above in (
                ("customers_without_fuse", "LV customers behind no fuse", "no_fuse", None),
                ("customers_with_shared_fault", "Customers unchecked in a mesh", "shared", 0),
            )
        ),
        count("assumed_rows", "Rows with assumed data", "See `assumptions`", only_if_any=True),
    ),
    tables=(ASSUMPTIONS,),
    problems=(
        Problem(
            "fault_rating",
            "exceeded fault rating",
            "branch",
            ("fault_duty_percent",),
            "over_fault_rating",
        ),
        Problem(
            "uncleared_fault",
            "uncleared earth fault",
            "customer",
            ("fuse_need_percent",),
            "fuse_too_slow",
        ),
    ),
)
