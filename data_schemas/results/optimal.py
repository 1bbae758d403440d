"""The further results of an optimal power flow."""

from typing import Any

from .declaration import SUBSTATION_ID, Result, ResultTable, count, number, text
from .load_flow import UNLISTED
from .schema import Schema

_ASSET = (
    text("kind", "Kind", "The kind of asset"),
    text("id", "Id", "The asset's id in its own table"),
    SUBSTATION_ID,
)
SETPOINTS = ResultTable(
    "setpoints",
    "setpoint",
    "Each generator or load that is cut, or each unit that is dispatched",
    (
        *_ASSET,
        text("bus_id", "Bus", "Where it is connected"),
        number("p_kw", "kW", "Set point", "At nominal voltage. A load's is drawn."),
        number("q_kvar", "kvar", "Set point", "At nominal voltage. A load's is drawn."),
        number("voltage_pu", "p.u.", "Voltage", "At its bus"),
        number("curtailed_kw", "kW", "Curtailed", "Empty when cost is minimised"),
    ),
    analysis="optimize",
    made_by="feederflow optimize",
)
LIMITS = ResultTable(
    "limits",
    "limit",
    "Each limit that binds the optimum, or that cannot be met",
    (
        *_ASSET,
        text("state", "State", "`binding` or `unmet`"),
        text("quantity", "Limit on", "What is limited, with its unit"),
        text("side", "Side", "`min` or `max`"),
        number("limit", "", "Limit", "In the unit of `quantity`"),
        number("value", "", "Value", "In the unit of `quantity`"),
    ),
    analysis="optimize",
    made_by="feederflow optimize",
)
_TOTAL: dict[str, Any] = {"over_zones": "sum", "in_compare": False}


def _most(name: str, label: str, description: str) -> Result:
    return count(f"max_optimizer_{name}", label, description, over_zones="max", **UNLISTED)


OPTIMAL = Schema(
    "Optimal power flow",
    figures=(
        number(
            "objective",
            "",
            "Cost of an hour",
            "The curtailed kW, or the cost of an hour in the money of the data",
            form=",.2f",
            in_summary="Least cost",
            suffix=" for each hour",
            hidden_by="curtailed_load_kw",
            **_TOTAL,
        ),
        number("curtailed_generation_kw", "kW", "Feed-in curtailed", "Of all generators", **_TOTAL),
        number("curtailed_load_kw", "kW", "Load curtailed", "Of all loads", **_TOTAL),
        count("optimized_subsystems", "Subsystems optimised", "With an optimum", **_TOTAL),
        count(
            "infeasible_subsystems",
            "Subsystems infeasible",
            "Those whose limits cannot be met",
            above=0,
            **_TOTAL,
        ),
        count("binding_limits", "Limits that bind", "Rows of `limits` that bind", **_TOTAL),
        count(
            "unmet_limits",
            "Limits not met",
            "Rows of `limits` that are unmet",
            above=0,
            in_summary="Limits that cannot be met",
            **_TOTAL,
        ),
        _most("iterations", "Most iterations", "Of the optimiser, in one problem"),
        _most("jacobian_nonzeros", "Jacobian entries", "In the largest nonlinear problem"),
        _most("hessian_nonzeros", "Hessian entries", "In the largest nonlinear problem"),
        number(
            "max_verification_gap_pu",
            "p.u.",
            "Gap to the load flow",
            "How far the optimiser's voltages are from those of the load flow that checks them",
            form=".1e",
            over_zones="max",
            **UNLISTED,
        ),
    ),
    tables=(SETPOINTS, LIMITS),
)
