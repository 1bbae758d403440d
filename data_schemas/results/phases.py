"""The further results of a load flow with three phases."""

from .declaration import Problem, flag, number, on, status, text
from .load_flow import UNBALANCE_PERCENT
from .schema import Schema

#: The currents of a branch's first four conductors.
CURRENT_NAMES = ("phase_a_current_a", "phase_b_current_a", "phase_c_current_a", "neutral_current_a")
_UNBALANCE = "The negative-sequence voltage, relative to the positive one"

PHASES = Schema(
    "Three phases",
    arrays=(
        *on("phase", text("phase", "Phase", "The names of the conductors")),
        *on(
            ("bus", "phase"),
            status("conductor_status", "Blank where the bus has no such conductor"),
            number("conductor_voltage_pu", "p.u.", "Voltage", "To earth"),
            number("conductor_angle_deg", "degrees", "Angle", "Of the voltage to earth"),
        ),
        *on(
            "bus",
            number("unbalance_percent", "%", "Unbalance", _UNBALANCE, above=UNBALANCE_PERCENT),
            number(
                "highest_voltage_pu",
                "p.u.",
                "Highest voltage",
                "The highest of its phases. The rows by conductor leave it out.",
                above="overvoltage_pu",
            ),
        ),
        *on(
            "branch",
            *(
                number(name, "A", label, "For a transformer, at its LV side")
                for name, label in zip(
                    CURRENT_NAMES, ("Phase a", "Phase b", "Phase c", "Neutral"), strict=True
                )
            ),
        ),
        *on(
            "customer",
            number("customer_voltage_pu", "p.u.", "Voltage", "The lowest across its own terminals"),
            number(
                "customer_highest_voltage_pu",
                "p.u.",
                "Highest voltage",
                "The highest across its own terminals",
                above="overvoltage_pu",
            ),
            number("customer_voltage_v", "V", "Voltage", "The lowest across its own terminals"),
            number(
                "customer_unbalance_percent", "%", "Unbalance", _UNBALANCE, above=UNBALANCE_PERCENT
            ),
            flag(
                "unbalance_problem",
                "Unbalance problem",
                f"Its unbalance is over {UNBALANCE_PERCENT:g}%; in a series, more often than "
                "EN 50160 allows",
            ),
        ),
    ),
    problems=(
        Problem(
            "unbalance_problem",
            "unbalance",
            "customer",
            ("customer_unbalance_percent", "customer_max_unbalance_percent"),
            "unbalance_problem",
        ),
    ),
)
