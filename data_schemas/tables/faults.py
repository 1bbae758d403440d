"""What short circuits add to the tables. A load flow reads none of it."""

from .declaration import Column, number

CASES = ("max", "min")

_RATING = number("fault_rating_ka", "kA", "Short-circuit current that it withstands", above=0)
_NAMEPLATE = (
    number("machine_kva", "kVA", "Rated apparent power, for short circuits", above=0),
    number("machine_kv", "kV", "Rated voltage of the machine; the bus's nominal if blank", above=0),
)
_CURRENT = (
    number("fault_current_ratio", "", "Fault or locked-rotor current over rated", at_least=0),
    number("fault_r_x_ratio", "", "R/X of an asynchronous machine in a short circuit", at_least=0),
)
_SYNCHRONOUS = (
    number("subtransient_x_pu", "p.u.", "Xd″, which makes it a synchronous machine", above=0),
    number("stator_r_ohm", "ohm", "Resistance of a synchronous machine", at_least=0),
    number("machine_cos_phi", "", "Rated power factor of that machine", at_least=0, at_most=1),
    number("machine_voltage_percent", "%", "How far it runs above `machine_kv`", 0, above=-100),
)


def _of_source(case: str) -> tuple[Column, ...]:
    when = f"in the {case}imum short circuit"
    return (
        number(f"fault_{case}_mva", "MVA", f"Power {when}; `short_circuit_mva` if blank", above=0),
        number(f"fault_{case}_r_x_ratio", "", f"R/X {when}; `r_x_ratio` if blank", at_least=0),
        number(f"fault_{case}_x0_x_ratio", "", f"X0/X {when}; by `z0_z1_ratio` if blank", above=0),
        number(
            f"fault_{case}_r0_x0_ratio", "", f"R0/X0 {when}; `r0_x0_ratio` if blank", at_least=0
        ),
    )


COLUMNS: dict[str, tuple[Column, ...]] = {
    "sources": (
        *(column for case in CASES for column in _of_source(case)),
        *_NAMEPLATE,
        *_SYNCHRONOUS,
        Column("no_short_circuit", str, "Why `short-circuit` must refuse it; set by a reader"),
        Column("no_earth_fault", str, "The same, for earth faults only"),
    ),
    "lines": (
        number("end_temperature_c", "°C", "Of the conductors, at a fault's end", at_least=20),
        _RATING,
        Column("fuse_type", str, "Fuse at the supplied end of each LV circuit, such as `gG 160`"),
    ),
    "switches": (_RATING,),
    "transformers": (
        Column(
            "power_station_unit",
            bool,
            "True if it forms a unit with the synchronous machine at `lv_bus`",
            default=False,
        ),
        Column("unit_on_load_taps", bool, "True if that unit changes taps on load", default=False),
        number("unit_tap_percent", "%", "If not, the rise of `hv_kv` by its lasting tap", 0),
        number("fault_r0_percent", "%", "Zero-sequence leakage R for earth faults", at_least=0),
        number("fault_x0_percent", "%", "Its X; by `z0_z1_ratio` if either is blank", at_least=0),
        number("fault_core_r0_percent", "%", "With those: R of the core", 0, at_least=0),
        number("fault_core_x0_percent", "%", "With those: X of the core. Yyn needs it", at_least=0),
        number(
            "fault_hv_share", "", "Their share on the core's hv side", 0.5, at_least=0, at_most=1
        ),
    ),
    "loads": (
        Column("motor", bool, "True feeds short circuits, as does a current ratio", default=False),
        *_NAMEPLATE,
        *_CURRENT,
    ),
    "generators": (
        Column(
            "fault_model",
            str,
            "How it feeds a short circuit; `auto` is synchronous with an Xd″, and else an inverter",
            default="auto",
            choices=("auto", "inverter", "synchronous", "asynchronous", "none"),
        ),
        *_NAMEPLATE,
        *_CURRENT,
        *_SYNCHRONOUS,
    ),
}
