"""The further results of a load flow with switched capacitors or inverters."""

from .declaration import SUBSTATION_ID, Options, ResultTable, count, flag, number, text
from .schema import Schema

CAPACITORS = ResultTable(
    "capacitors",
    "capacitor",
    "Each capacitor that a control switches",
    (
        text("shunt_id", "Capacitor", "Its id among the shunts"),
        text("control_id", "Control", "Its control's id"),
        SUBSTATION_ID,
        number("steps_on", "", "Steps on", "How many steps its control has left on", form=".0f"),
        number("voltage_pu", "p.u.", "Voltage", "As its control measures it"),
        flag("at_rest", "At rest", "No if its control would go on switching to and fro"),
    ),
    made_by="a single load flow of a grid with capacitor controls",
    with_figure="capacitors_hunting",
)
INVERTERS = ResultTable(
    "inverters",
    "inverter",
    "Each generator with a rating, a Q(U) or P(U) curve or a current limit",
    (
        text("generator_id", "Generator", "Its id among the generators"),
        SUBSTATION_ID,
        number("voltage_pu", "p.u.", "Voltage", "The mean of its phases, which its curves follow"),
        number("p_kw", "kW", "Active power", "What it feeds in"),
        number("q_kvar", "kvar", "Reactive power", "What it feeds in"),
        number("curtailed_kw", "kW", "Curtailed", "What was available, less what it feeds in"),
    ),
    made_by="a single load flow of a grid with inverters",
    with_figure="inverter_curtailed_kw",
)
_TOTAL: Options = {"over_zones": "sum", "in_compare": False}

CONTROLS = Schema(
    "Switched capacitors and inverters",
    figures=(
        count(
            "capacitors_hunting",
            "Capacitors that do not come to rest",
            "Their controls would switch to and fro, and they are left with the fewer steps",
            in_compare=False,
        ),
        number(
            "inverter_curtailed_kw",
            "kW",
            "Power that inverters hold back",
            "By their P(U) curves, ratings and current limits",
            **_TOTAL,
        ),
    ),
    tables=(CAPACITORS, INVERTERS),
)
