"""The results of a reconfiguration, besides the load flow with the new open points."""

from ....data_schemas.results import Schema
from ....data_schemas.results.declaration import count, number, on, text
from ..switching.schema import SWITCHING

SCHEMA = Schema(
    "Reconfiguration",
    arrays=on(
        "subsystem",
        text("subsystem_substation_id", "Substation", "Only where a scenario joins several parts"),
    ),
    figures=(
        count("switching_actions", "Switching actions", "The rows of `switching`"),
        number(
            "losses_before_kw",
            "kW",
            "Losses before",
            "With the open points as given",
            over_zones="sum",
        ),
        count("violations_before", "Violations before", "Branches and customers beyond a limit"),
        count("violations_after", "Violations after", "With the new open points", above=0),
        count(
            "ties_left_alone",
            "Ties left alone",
            "MV ties to substations that are reconfigured apart, or in feeders without a solution",
            only_if_any=True,
        ),
    ),
    tables=(SWITCHING,),
)
