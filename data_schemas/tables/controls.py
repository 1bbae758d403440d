"""What switched capacitors, remote regulation and inverters add to the tables."""

from .declaration import IN_SERVICE, Column, Table, choice, key, number


def _watched(name: str, description: str, table: str) -> Column:
    return Column(name, str, description, references=table, watched=True)


def _voltage(name: str, description: str) -> Column:
    return number(name, "p.u.", description, above=0)


#: The voltages at which a Q(U) curve and a P(U) curve bend, in rising order.
Q_CURVE = ("q_v1_pu", "q_v2_pu", "q_v3_pu", "q_v4_pu")
P_CURVE = ("p_v1_pu", "p_v2_pu")
#: A generator with any of these is an inverter, whose power follows its voltage.
INVERTER_MARKS = ("inverter_kva", Q_CURVE[0], P_CURVE[0], "max_current_pu")
#: For each quantity that a capacitor control may watch: its settings to switch on, and off.
THRESHOLDS = {
    "voltage": ("on_below_pu", "off_above_pu"),
    "current": ("on_above_a", "off_below_a"),
    "reactive_power": ("on_above_kvar", "off_below_kvar"),
}

COLUMNS: dict[str, tuple[Column, ...]] = {
    "generators": (
        number("inverter_kva", "kVA", "Inverter: the most apparent power that it gives", above=0),
        choice("power_priority", "Which power it keeps at `inverter_kva`", "reactive", "active"),
        _voltage("q_v1_pu", "Q(U): at and below this voltage it adds `q_low_share`"),
        _voltage("q_v2_pu", "Q(U): start of the dead band, in which it gives `q_kvar`"),
        _voltage("q_v3_pu", "Q(U): end of the dead band"),
        _voltage("q_v4_pu", "Q(U): at and above this voltage it adds `q_high_share`"),
        number("q_low_share", "", "Q(U): share of `q_base` at low voltage", 0, at_least=0),
        number("q_high_share", "", "Q(U): share at high voltage, which is negative", 0, at_most=0),
        choice(
            "q_base",
            "Q(U): the shares are of `inverter_kva`, of what P leaves of it, or of P",
            "rating",
            "headroom",
            "active_power",
        ),
        _voltage("p_v1_pu", "P(U): above this voltage its limit falls from `p_base_kw`"),
        _voltage("p_v2_pu", "P(U): at and above this voltage the limit is `p_high_share` of that"),
        number("p_high_share", "", "P(U): share that is left", 0, at_least=0, at_most=1),
        number("p_base_kw", "kW", "P(U): the power that it has at the time, if blank", above=0),
        number(
            "max_current_pu",
            "p.u.",
            "Inverter: its current limit, relative to the current of `inverter_kva` at rated "
            "voltage, or to that of its own power without a rating",
            above=0,
        ),
    ),
    "shunts": (
        number("steps", "", "Equal steps that share its P and Q", 1, at_least=1, whole=True),
        number("steps_on", "", "How many are switched on; all if blank", at_least=0, whole=True),
    ),
    "tap_regulators": (
        _watched("control_bus", "Remote bus, on its `control_side`, that it holds", "buses"),
    ),
}

CAPACITOR_CONTROLS = Table(
    "capacitor_controls",
    "capacitor_control",
    "control_id",
    "Each switches one capacitor, a step at a time, by voltage, current or reactive power. "
    "Voltage settings beside one of the other two override it.",
    (
        key("control_id"),
        Column("shunt_id", str, "Capacitor that it switches", required=True, references="shunts"),
        _voltage("on_below_pu", "It switches a step on below this voltage"),
        _voltage("off_above_pu", "It switches a step off above this voltage"),
        number("on_above_a", "A", "It switches a step on above this current", at_least=0),
        number("off_below_a", "A", "It switches a step off below this current", at_least=0),
        number("on_above_kvar", "kvar", "It switches a step on above this reactive power"),
        number("off_below_kvar", "kvar", "It switches a step off below this reactive power"),
        _watched("control_bus", "Bus whose voltage it watches; the capacitor's if blank", "buses"),
        _watched("line_id", "Line whose current or reactive power it watches", "lines"),
        _watched("transformer_id", "Or the two-winding transformer", "transformers"),
        choice("side", "End at which the flow into it counts; `from` is the hv side", "from", "to"),
        Column(
            "phase",
            str,
            "Where it measures the voltage: `a` to the neutral, `ag` to earth, or `ab`. "
            "If blank, as `phase_rule` says",
        ),
        Column("current_phase", str, "Phase whose current it measures; `phase_rule` if blank"),
        choice("phase_rule", "Which of the phases' values counts", "mean", "min", "max"),
        number("on_delay_s", "s", "Controls with shorter delays act first", 0, at_least=0),
        number("off_delay_s", "s", "The same, for switching off", 0, at_least=0),
        number(
            "dead_time_s", "s", "Further delay to switch on again once all is off", 0, at_least=0
        ),
        IN_SERVICE,
    ),
)

TABLES = (CAPACITOR_CONTROLS,)
