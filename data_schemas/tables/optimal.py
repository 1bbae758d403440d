"""What an optimal power flow adds to the tables. A load flow reads none of it."""

from .declaration import Column, number

COST_COLUMNS = ("cost_polynomial", "cost_points", "q_cost_polynomial", "q_cost_points")

_COSTS = tuple(
    Column(name, str, description)
    for name, description in zip(
        COST_COLUMNS,
        (
            "Cost of an hour at P kW: `5 0.08 0.001` is 5 + 0.08 P + 0.001 P²",
            "The same as straight lines through pairs of kW and cost, as in `0 0 | 50 4 | 80 9`",
            "As `cost_polynomial`, for the reactive power in kvar",
            "As `cost_points`, for the reactive power in kvar",
        ),
        strict=True,
    )
)

_LOADING = (number("max_loading_percent", "%", "Highest loading that `optimize` allows", above=0),)

COLUMNS: dict[str, tuple[Column, ...]] = {
    "buses": (
        number("min_voltage_pu", "p.u.", "Lowest voltage that `optimize` allows", at_least=0),
        number("max_voltage_pu", "p.u.", "Highest voltage that `optimize` allows", above=0),
        number("start_voltage_pu", "p.u.", "Voltage for `optimize --start given`", above=0),
        number("start_angle_deg", "degrees", "Its angle", 0),
    ),
    "sources": (
        number("p_min_kw", "kW", "Least power that `optimize` takes from it; export is negative"),
        number("p_max_kw", "kW", "Most power that `optimize` takes from it"),
        number("q_min_kvar", "kvar", "Least reactive power that `optimize` takes from it"),
        number("q_max_kvar", "kvar", "Most reactive power that `optimize` takes from it"),
        Column("dispatchable", bool, "True lets least cost choose its voltage", default=False),
        *_COSTS,
        Column("not_optimizable", str, "Why `optimize` must refuse this grid; set by a reader"),
    ),
    "lines": _LOADING,
    "transformers": _LOADING,
    "three_winding_transformers": _LOADING,
    "branches": (
        *_LOADING,
        number("angle_min_deg", "degrees", "Least angle of the start less the end, in `optimize`"),
        number("angle_max_deg", "degrees", "Most angle of the start less the end, in `optimize`"),
    ),
    "loads": (
        number(
            "flexible_share",
            "",
            "Share that least curtailment may cut; `--flexible-load` if blank",
            at_least=0,
            at_most=1,
        ),
    ),
    "generators": (
        number(
            "flexible_share", "", "Share that least curtailment may cut", 1, at_least=0, at_most=1
        ),
        Column(
            "dispatchable",
            bool,
            "True lets least cost choose its power, between `p_min_kw` and `p_max_kw` and between "
            "`q_min_kvar` and `q_max_kvar`",
            default=False,
        ),
        number("p_min_kw", "kW", "Least power that `optimize` may set", 0),
        number("p_max_kw", "kW", "Most power that least cost may set"),
        *_COSTS,
    ),
}
