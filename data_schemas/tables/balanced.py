"""The tables of a balanced grid. Powers are three-phase totals; voltages are line-to-line."""

from .declaration import IN_SERVICE, Column, Table, bus, choice, closed, key, number

LOAD_MODELS = ("power", "current", "impedance", "zip", "exponential")

_ENDS = (bus("from_bus", "Bus at the start"), bus("to_bus", "Bus at the end"))
_PARALLEL = number("parallel", "", "Number of equal circuits", 1, at_least=1, whole=True)
_LOADING_BY = choice(
    "loading_by", "What a balanced load flow compares with its rating", "current", "power"
)
_RATING = (
    number("rating_factor", "", "Share of its rating that is permitted", 1, above=0),
    Column("rating_profile", str, "Profile that multiplies its rating in a time series"),
)
_CORE = (
    number("no_load_loss_kw", "kW", "Iron loss at rated voltage", 0, at_least=0),
    number(
        "no_load_current_percent",
        "%",
        "No-load current; at least what the iron loss draws",
        0,
        at_least=0,
    ),
    choice("core_model", "No-load admittance half at each end, or in the middle", "pi", "t"),
)
_TAP = (
    number("tap_position", "", "Position of the tap changer", 0),
    number("tap_neutral", "", "Position at which the rated voltages hold", 0),
    number("tap_step_percent", "%", "Rise of the tapped winding's voltage for each step", 0),
    number("tap_min", "", "Lowest position"),
    number("tap_max", "", "Highest position"),
)
_VOLTAGE_DEPENDENCE = (
    choice("model", "How the power depends on the voltage", *LOAD_MODELS),
    number("p_impedance_share", "", "Model `zip`: share of P that is a constant impedance", 0),
    number("p_current_share", "", "Model `zip`: share of P that is a constant current", 0),
    number("q_impedance_share", "", "Model `zip`: share of Q that is a constant impedance", 0),
    number("q_current_share", "", "Model `zip`: share of Q that is a constant current", 0),
    number("p_exponent", "", "Model `exponential`: P goes with the voltage to this power", 0),
    number("q_exponent", "", "Model `exponential`: Q goes with the voltage to this power", 0),
)
_USE = (
    Column("profile", str, "Column of the profiles that multiplies its power in a time series"),
    Column("q_profile", str, "Column of the profiles for its reactive power, if not `profile`"),
    Column("phase", str, "Phases that it is connected to; a balanced solve spreads it evenly"),
    Column("customer_class", str, "Any label by which scenarios select it"),
)

BUSES = Table(
    "buses",
    "bus",
    "bus_id",
    "Points with one voltage: busbars, joints, cable ends and connections.",
    (
        key("bus_id"),
        number("nominal_kv", "kV", "Nominal voltage", required=True, above=0),
        Column("postcode", str, "Postcode, for maps and scenarios"),
        number("longitude", "degrees", "WGS 84 longitude", at_least=-180, at_most=180),
        number("latitude", "degrees", "WGS 84 latitude", at_least=-90, at_most=90),
        Column("area", str, "Any label by which scenarios select it"),
        Column(
            "nominal_known",
            bool,
            "False where `nominal_kv` is a stand-in, so that no amperes can be given",
            default=True,
        ),
        Column("dc", bool, "Direct current, with `nominal_kv` between the poles", default=False),
    ),
)

SOURCES = Table(
    "sources",
    "source",
    "source_id",
    "Supply from the grid above: a fixed voltage, directly or behind an impedance.",
    (
        key("source_id"),
        bus("bus_id", "Bus that it feeds"),
        Column("substation_id", str, "Substation to report under; the source's id if blank"),
        number("voltage_pu", "p.u.", "Voltage, relative to the bus's nominal", 1, above=0),
        number("angle_deg", "degrees", "Voltage angle", 0),
        number(
            "short_circuit_mva", "MVA", "Short-circuit power; an ideal source if blank", above=0
        ),
        number("r_x_ratio", "", "R/X of its impedance", 0.1, at_least=0),
        IN_SERVICE,
    ),
)

LINES = Table(
    "lines",
    "line",
    "line_id",
    "Cables and overhead lines, as π sections. Give the impedance or a `cable_type`.",
    (
        key("line_id"),
        *_ENDS,
        number("length_km", "km", "Route length", required=True, at_least=0),
        Column("cable_type", str, "Type whose values fill this row's blank cells"),
        number("r_ohm_per_km", "ohm/km", "Series resistance", at_least=0),
        number("x_ohm_per_km", "ohm/km", "Series reactance"),
        number("c_nf_per_km", "nF/km", "Operating capacitance", 0, at_least=0),
        number("g_us_per_km", "uS/km", "Dielectric conductance", 0, at_least=0),
        number("frequency_hz", "Hz", "Frequency at which the capacitance acts", 50, at_least=0),
        number("rating_a", "A", "Permitted current of one circuit", above=0),
        *_RATING,
        _PARALLEL,
        closed("from"),
        closed("to"),
        IN_SERVICE,
        Column("route_wkt", str, "Route for maps: a LINESTRING of longitudes and latitudes"),
    ),
)

TRANSFORMERS = Table(
    "transformers",
    "transformer",
    "transformer_id",
    "Two-winding transformers. Give the nameplate or a `transformer_type`.",
    (
        key("transformer_id"),
        bus("hv_bus", "Bus at the high-voltage side"),
        bus("lv_bus", "Bus at the low-voltage side"),
        Column("transformer_type", str, "Type whose values fill this row's blank cells"),
        number("rating_kva", "kVA", "Rated power", required=True, above=0),
        number("hv_kv", "kV", "Rated high voltage", required=True, above=0),
        number("lv_kv", "kV", "Rated low voltage", required=True, above=0),
        number("uk_percent", "%", "Short-circuit voltage", required=True, above=0),
        number("load_loss_kw", "kW", "Copper loss at rated power", required=True, at_least=0),
        *_CORE,
        Column("vector_group", str, "Such as Dyn5: the low side lags by 30° for each hour"),
        number("shift_deg", "degrees", "Further lag of the low side", 0),
        *_TAP,
        choice("tap_side", "Winding with the tap changer", "hv", "lv"),
        number("uk_at_min_percent", "%", "Short-circuit voltage at `tap_min`", above=0),
        number("uk_at_max_percent", "%", "Short-circuit voltage at `tap_max`", above=0),
        number("load_loss_at_min_kw", "kW", "Copper loss at `tap_min`", at_least=0),
        number("load_loss_at_max_kw", "kW", "Copper loss at `tap_max`", at_least=0),
        _LOADING_BY,
        *_RATING,
        _PARALLEL,
        closed("hv"),
        closed("lv"),
        IN_SERVICE,
    ),
)

_WINDINGS = ("hv", "mv", "lv")
_PAIRS = ("hv_mv", "hv_lv", "mv_lv")
THREE_WINDING_TRANSFORMERS = Table(
    "three_winding_transformers",
    "transformer3",
    "transformer_id",
    "Solved as a star of three windings. A pair's test values hold at its smaller rating.",
    (
        key("transformer_id"),
        *(bus(f"{w}_bus", f"Bus at the {w} winding") for w in _WINDINGS),
        *(number(f"{w}_kv", "kV", "Rated voltage", required=True, above=0) for w in _WINDINGS),
        *(
            number(f"{w}_rating_kva", "kVA", "Rated power", required=True, above=0)
            for w in _WINDINGS
        ),
        *(
            number(f"uk_{pair}_percent", "%", "Short-circuit voltage", required=True, above=0)
            for pair in _PAIRS
        ),
        *(
            number(f"load_loss_{pair}_kw", "kW", "Copper loss", required=True, at_least=0)
            for pair in _PAIRS
        ),
        *_CORE,
        number("mv_shift_deg", "degrees", "Lag of the mv winding behind the hv winding", 0),
        number("lv_shift_deg", "degrees", "Lag of the lv winding behind the hv winding", 0),
        *_TAP,
        choice("tap_side", "Winding with the tap changer", *_WINDINGS),
        _LOADING_BY,
        *_RATING,
        *(closed(w) for w in _WINDINGS),
        IN_SERVICE,
    ),
)

BRANCHES = Table(
    "branches",
    "generic_branch",
    "branch_id",
    "Any other π section, behind an ideal transformer at its start. "
    "Ohms and siemens hold at the voltage of `to_bus`.",
    (
        key("branch_id"),
        *_ENDS,
        number("r_ohm", "ohm", "Series resistance", required=True),
        number("x_ohm", "ohm", "Series reactance", required=True),
        number("g_us", "uS", "Shunt conductance, half at each end", 0),
        number("b_us", "uS", "Shunt susceptance, half at each end", 0),
        number("ratio", "", "Turns ratio, relative to that of the nominal voltages", 1, above=0),
        number("shift_deg", "degrees", "Lag of the end behind the start", 0),
        number("rating_kva", "kVA", "Permitted apparent power", above=0),
        _LOADING_BY,
        closed("from"),
        closed("to"),
        IN_SERVICE,
    ),
)

SWITCHES = Table(
    "switches",
    "switch",
    "switch_id",
    "Connections without impedance.",
    (
        key("switch_id"),
        *_ENDS,
        Column("closed", bool, "Whether it conducts", required=True),
        number("rating_a", "A", "Permitted current", above=0),
    ),
)

LOADS = Table(
    "loads",
    "customer",
    "load_id",
    "Customers. Positive power is drawn from the grid, at nominal voltage.",
    (
        key("load_id"),
        bus("bus_id", "Bus that it is connected to"),
        number("p_kw", "kW", "Active power", required=True),
        number("q_kvar", "kvar", "Reactive power", 0),
        *_VOLTAGE_DEPENDENCE,
        *_USE,
        number("yearly_kwh", "kWh", "Yearly energy, for design peaks", at_least=0),
        IN_SERVICE,
    ),
)

GENERATORS = Table(
    "generators",
    "generator",
    "generator_id",
    "Positive power is fed into the grid.",
    (
        key("generator_id"),
        bus("bus_id", "Bus that it is connected to"),
        number("p_kw", "kW", "Active power", required=True),
        number("q_kvar", "kvar", "Reactive power, unless it holds a voltage", 0),
        number("voltage_pu", "p.u.", "Voltage that it holds with reactive power", above=0),
        number("q_min_kvar", "kvar", "Least reactive power while it holds a voltage, or by Q(U)"),
        number("q_max_kvar", "kvar", "Most reactive power while it holds a voltage, or by Q(U)"),
        Column("q_limited", bool, "False lets a load flow exceed those two limits", default=True),
        *_VOLTAGE_DEPENDENCE,
        *_USE,
        IN_SERVICE,
    ),
)

SHUNTS = Table(
    "shunts",
    "shunt",
    "shunt_id",
    "Admittances, by the power drawn at nominal voltage. A capacitor's Q is negative.",
    (
        key("shunt_id"),
        bus("bus_id", "Bus that it is connected to"),
        number("p_kw", "kW", "Active power", 0),
        number("q_kvar", "kvar", "Reactive power", 0),
        IN_SERVICE,
    ),
)

TAP_REGULATORS = Table(
    "tap_regulators",
    "tap_regulator",
    "regulator_id",
    "Automatic tap changers. Each names one transformer, which needs `tap_min` and `tap_max`.",
    (
        key("regulator_id"),
        Column("transformer_id", str, "Two-winding transformer", references="transformers"),
        Column(
            "three_winding_transformer_id",
            str,
            "Three-winding transformer",
            references="three_winding_transformers",
        ),
        choice("control_side", "Winding whose voltage it holds", "lv", "mv", "hv"),
        number("voltage_pu", "p.u.", "Set point", required=True, above=0),
        number("band_pu", "p.u.", "Whole width of the band around it", required=True, at_least=0),
        number("compensation_r_ohm", "ohm", "Line-drop compensation, resistance", 0),
        number("compensation_x_ohm", "ohm", "Line-drop compensation, reactance", 0),
        choice("prefer", "Which position within the band", "any", "min_voltage", "max_voltage"),
        IN_SERVICE,
    ),
)

TABLES = (
    BUSES,
    SOURCES,
    LINES,
    TRANSFORMERS,
    THREE_WINDING_TRANSFORMERS,
    BRANCHES,
    SWITCHES,
    LOADS,
    GENERATORS,
    SHUNTS,
    TAP_REGULATORS,
)
