"""What a solve with three phases and a neutral adds to the tables.

A list of conductors is written as `abcn`, or with dots as `a.b.c.10`: see `conductors.py`.
"""

from .declaration import IN_SERVICE, Column, Table, bus, choice, key, number


def _text(name: str, description: str) -> Column:
    return Column(name, str, description)


def _winding(side: str) -> tuple[Column, ...]:
    earthing = f"From an earthed {side} star point to earth, unless `{side}_phases` is given"
    return (
        _text(
            f"{side}_phases",
            "The two ends of a single-phase winding (`an`, `ag`, `ab`), whose rated voltage is "
            "given times √3 unless both are phases; or `abc` and then the star point (`abcn`)",
        ),
        number(f"{side}_earthing_r_ohm", "ohm", earthing, 0, at_least=0),
        number(f"{side}_earthing_x_ohm", "ohm", earthing, 0),
    )


_MATRIX = "Lower triangle by rows, as in `0.35 | 0.16 0.34`, in the order of `phases`"
_CORE = (
    choice(
        "core_side",
        "Winding across which the no-load current flows, unless as `core_model` says",
        "model",
        "hv",
        "mv",
        "lv",
    ),
    number(
        "z0_z1_ratio",
        "",
        "Zero-sequence over short-circuit impedance; 1 if blank, and 0.1 for a zigzag",
        above=0,
    ),
    number("r0_x0_ratio", "", "Zero-sequence R/X; as in a short circuit if blank", at_least=0),
    number("no_load_loss_zero_kw", "kW", "Zero-sequence; `no_load_loss_kw` if blank", at_least=0),
    number(
        "no_load_current_zero_percent",
        "%",
        "Zero-sequence no-load current; that of the positive sequence if blank. Yyn needs it",
        at_least=0,
    ),
)
_CONNECTION = choice(
    "connection",
    "`wye`: from each of `phase` to the neutral, or to earth on a bus without one. "
    "`delta`: between them",
    "wye",
    "delta",
)
_INJECTION = (
    _CONNECTION,
    *(
        number(f"{power}_{phase}_{unit}", unit.replace("w", "W"), f"{text} {phase} (delta: {pair})")
        for power, unit, text in (("p", "kw", "Part of P on"), ("q", "kvar", "Part of Q on"))
        for phase, pair in zip("abc", ("ab", "bc", "ca"), strict=True)
    ),
    number(
        "rated_kv",
        "kV",
        "Line-to-line voltage to which its model and range refer; the bus's nominal if blank",
        above=0,
    ),
    number("v_min_pu", "p.u.", "Below this it is a constant impedance", 0, at_least=0),
    number("v_max_pu", "p.u.", "Above this it is a constant impedance", above=0),
    number(
        "v_low_pu",
        "p.u.",
        "Below this it is its rated impedance; up to `v_min_pu` the current rises in a line",
        0,
        at_least=0,
    ),
    choice(
        "range_power", "Power at `v_min_pu` and `v_max_pu`, seen from outside", "model", "rated"
    ),
)

COLUMNS: dict[str, tuple[Column, ...]] = {
    "sources": (
        number("z0_z1_ratio", "", "Zero-sequence over positive-sequence impedance", above=0),
        number("r0_x0_ratio", "", "Zero-sequence R/X; `r_x_ratio` if blank", at_least=0),
        _text(
            "phases",
            "With `short_circuit_mva`: its phases and then its star point, as in `abcn` or `ag`. "
            "If blank it has three phases, and earths the bus's neutral",
        ),
    ),
    "lines": (
        _text("phases", "Its conductors; `abc` if blank, or `abcn` with a neutral or a 4×4 matrix"),
        _text("to_phases", "What they are joined to at `to_bus`, if that differs"),
        number("r0_ohm_per_km", "ohm/km", "Zero-sequence resistance, return included", at_least=0),
        number("x0_ohm_per_km", "ohm/km", "Zero-sequence reactance, return included"),
        number("c0_nf_per_km", "nF/km", "Zero-sequence; `c_nf_per_km` if blank", at_least=0),
        number("g0_us_per_km", "uS/km", "Zero-sequence; `g_us_per_km` if blank", at_least=0),
        number(
            "neutral_r_ohm_per_km",
            "ohm/km",
            "Gives it a neutral conductor, unless it has r0 and x0 and `phases` names no neutral",
            at_least=0,
        ),
        number("neutral_x_ohm_per_km", "ohm/km", "Of the neutral; `x_ohm_per_km` if blank"),
        _text("r_matrix_ohm_per_km", f"Resistances, in place of all sequence values. {_MATRIX}"),
        _text("x_matrix_ohm_per_km", "Reactances, likewise"),
        _text("c_matrix_nf_per_km", "Nodal capacitances, likewise; those between are negative"),
        _text("g_matrix_us_per_km", "Nodal conductances, likewise"),
    ),
    "transformers": (*_winding("hv"), *_winding("lv"), *_CORE),
    "three_winding_transformers": (
        _text("windings", "How the hv, mv and lv windings are connected, as in YNynd"),
        *_winding("hv"),
        *_winding("mv"),
        *_winding("lv"),
        *_CORE,
    ),
    "loads": _INJECTION,
    "generators": _INJECTION,
    "shunts": (
        _text("phase", "Phases that it is connected to, as for a load"),
        _CONNECTION,
        number("p0_kw", "kW", "Of a three-phase wye, in the zero sequence; `p_kw` if blank"),
        number("q0_kvar", "kvar", "Of a three-phase wye, in the zero sequence; `q_kvar` if blank"),
    ),
    "tap_regulators": (
        _text(
            "phase",
            "Where it measures on a three-phase winding or a `control_bus`: `a` to the star "
            "point, or `ab`. If blank, the positive sequence",
        ),
        number(
            "step_share",
            "",
            "Share of the way to the set point that it moves at a time; at least one position",
            0,
            at_least=0,
            at_most=1,
        ),
        number(
            "delay_s",
            "s",
            "With a `step_share`: controls with shorter delays act first",
            0,
            at_least=0,
        ),
    ),
}

EARTHINGS = Table(
    "earthings",
    "earthing",
    "earthing_id",
    "Impedances from a bus's neutral to earth, or between any two of its conductors.",
    (
        key("earthing_id"),
        bus("bus_id", "Bus that it is at"),
        number("r_ohm", "ohm", "Resistance; solid if this and `x_ohm` are 0", 0, at_least=0),
        number("x_ohm", "ohm", "Reactance", 0),
        _text("between", "The two conductors that it joins; `ng` if blank"),
        IN_SERVICE,
    ),
)

TABLES = (EARTHINGS,)
