"""pandapower's transformers."""

from typing import Any

import numpy as np

from ...errors import PHASES_ONLY
from ..records import Flags, Floats, Records, as_ids
from ..windings import WINDINGS, from_magnitude, pair_columns, star_legs, star_pairs
from .characteristics import at_step
from .lines import warn_of_negative
from .net import Net, named_ids
from .switches import closed_ends, is_neglected
from .taps import is_tabulated, read_tap, tap_columns


def add_tables(net: Net) -> None:
    for trafo, add in ((net["trafo"], _add_two_winding), (net["trafo3w"], _add_three_winding)):
        if len(trafo):
            _refuse_unmodelled(net, trafo)
            add(net, trafo)
            if _is_loaded_by_power(net):
                for table in ("transformers", "three_winding_transformers", "branches"):
                    net.builder.annotate(table, trafo, loading_by="power")
                problem = "with --phases a transformer's loading goes by current, not by power"
                net.builder.warn(problem, code=PHASES_ONLY)


def _is_loaded_by_power(net: Net) -> bool:
    return net.choice("trafo_loading", "current", "power") == "power"


def _refuse_unmodelled(net: Net, trafo: Records) -> None:
    running = trafo.flag("in_service", True)
    trafo.refuse(
        running & trafo.flag("tap_dependent_impedance", False),
        "asks for a tap characteristic as a spline, which is not modelled",
        "Enter the values at the present tap, and switch it off",
        "tap_dependent_impedance",
    )
    for column in ("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"):
        uneven = running & (trafo.number(column, 0.5) != 0.5) & (_core_model(net) == "t")
        trafo.refuse(uneven, "is not modelled", "Use 0.5", column)
    if "loss_side" in trafo:
        # pandapower leaves the core out where this cell is blank.
        elsewhere = running & (trafo.text("loss_side") != "hv")
        trafo.refuse(elsewhere, "is not modelled", "Use hv", "loss_side")


def _shift_deg(net: Net, trafo: Records, column: str) -> Floats:
    """Without voltage angles pandapower drops the windings' shift, but not that of a tap."""
    return trafo.number(column, 0) * bool(net.option("calculate_voltage_angles"))


def _core_model(net: Net) -> str:
    return net.choice("trafo_model", "t", "pi")


def _percent_at_tap(net: Net, trafo: Records, column: str) -> Floats:
    tabulated = is_tabulated(trafo)
    return at_step(net, trafo, tabulated, "tap_pos", column, trafo.required(column, ~tabulated))


def is_generic(net: Net, trafo: Records) -> Flags:
    """Return which transformers have a negative value, and so can only be generic branches."""
    values = {name: _percent_at_tap(net, trafo, name) for name in ("vk_percent", "vkr_percent")}
    is_real = np.abs(values["vkr_percent"]) <= np.abs(values["vk_percent"])
    found = np.zeros(len(trafo), bool)
    for name, cells in (values | {"pfe_kw": trafo.required("pfe_kw")}).items():
        warn_of_negative(trafo, name, is_real & (cells < 0))
        found |= is_real & (cells < 0)
    return found


def _add_two_winding(net: Net, trafo: Records) -> None:
    """The rating is derated by `df`, and the percentages restated to keep the impedances.

    We have one tap changer. The second joins it: a factor on the other winding equals its inverse
    on this one, with the impedances multiplied by its square.
    """
    tap, second = read_tap(net, trafo), read_tap(net, trafo, "tap2")
    is_same_side = second.side == np.where(tap.acts, tap.side, "hv")
    further = np.where(is_same_side, second.factor, 1 / second.factor)
    scale = np.where(is_same_side, 1, second.factor**2)
    shift_deg = _shift_deg(net, trafo, "shift_degree")
    for each in (tap, second):
        shift_deg += np.where(each.side == "hv", each.angle_deg, -each.angle_deg)
    derating = trafo.number("df", 1)
    rating_kva = 1e3 * trafo.required("sn_mva") * derating
    vk, vkr = (_percent_at_tap(net, trafo, f"{name}_percent") for name in ("vk", "vkr"))
    running = net.in_service(trafo, "hv_bus", "lv_bus") & ~is_neglected(net, trafo, "hv", "lv")
    columns = {
        "hv_bus": net.bus(trafo, "hv_bus"),
        "lv_bus": net.bus(trafo, "lv_bus"),
        "hv_kv": trafo.required("vn_hv_kv"),
        "lv_kv": trafo.required("vn_lv_kv"),
        "rating_kva": rating_kva,
        "uk_percent": vk * derating * scale,
        "load_loss_kw": vkr / 100 * derating * rating_kva * scale,
        "no_load_loss_kw": trafo.required("pfe_kw") / scale,
        "no_load_current_percent": np.abs(trafo.required("i0_percent")) / derating / scale,
        "core_model": _core_model(net),
        "shift_deg": shift_deg,
        **tap_columns(trafo, tap, further),
        "parallel": trafo.number("parallel", 1),
        **closed_ends(net, trafo),
        "in_service": running,
    }
    generic = is_generic(net, trafo)
    net.builder.add("transformers", trafo, ~generic, transformer_id=as_ids(trafo.rows), **columns)
    if generic.any():
        branch = _as_branch(net, trafo, columns, tap.factor * further)
        net.builder.add("branches", trafo, generic, branch_id=named_ids(trafo), **branch)


def _as_branch(net: Net, trafo: Records, ours: dict[str, Any], factor: Floats) -> dict[str, Any]:
    """Restate the columns of transformers as those of generic branches. `factor` is the tap's."""
    on_hv, rating_kva = ours["tap_side"] == "hv", ours["rating_kva"]
    hv_kv = ours["hv_kv"] * np.where(on_hv, factor, 1)
    lv_kv = ours["lv_kv"] * np.where(on_hv, 1, factor)
    z_pu = from_magnitude(ours["uk_percent"] / 100, ours["load_loss_kw"] / rating_kva)
    y_pu = from_magnitude(
        -ours["no_load_current_percent"] / 100, ours["no_load_loss_kw"] / rating_kva
    )
    t_to_pi = 1 + z_pu * y_pu / 4 * (ours["core_model"] == "t")
    base_ohm = 1e3 * lv_kv**2 / (rating_kva * ours["parallel"])
    z_ohm, y_us = z_pu * t_to_pi * base_ohm, 1e6 * y_pu / t_to_pi / base_ohm
    from_kv, to_kv = net.kv(trafo, "hv_bus"), net.kv(trafo, "lv_bus")
    at_nominal = np.minimum(from_kv / ours["hv_kv"], to_kv / ours["lv_kv"])
    if _is_loaded_by_power(net):
        at_nominal = 1
    return {
        "from_bus": ours["hv_bus"],
        "to_bus": ours["lv_bus"],
        "r_ohm": z_ohm.real,
        "x_ohm": z_ohm.imag,
        "g_us": y_us.real,
        "b_us": y_us.imag,
        "ratio": hv_kv / from_kv * to_kv / lv_kv,
        "shift_deg": ours["shift_deg"],
        "rating_kva": rating_kva * ours["parallel"] * at_nominal,
        "from_closed": ours["hv_closed"],
        "to_closed": ours["lv_closed"],
        "in_service": ours["in_service"],
    }


def _add_three_winding(net: Net, trafo: Records) -> None:
    """A tap at the star point equals one at the terminal, with that leg divided by its square."""
    tap = read_tap(net, trafo)
    tapped = np.array(WINDINGS, object)[:, None] == tap.side
    at_star = trafo.flag("tap_at_star_point", False)
    trafo.refuse(
        at_star & (tap.factor == 1) & (tap.angle_deg != 0) & ~is_tabulated(trafo),
        "is not modelled for an ideal phase shifter",
        "Enter the shift in shift_mv_degree and shift_lv_degree",
        "tap_at_star_point",
    )
    scale = np.where(tapped & at_star, tap.factor**2, 1)
    ratings_kva = 1e3 * np.array([trafo.required(f"sn_{winding}_mva") for winding in WINDINGS])
    # pandapower names the pairs hv-mv, hv-lv and mv-lv after the windings hv, lv and mv.
    pairs = ("hv", "lv", "mv")
    uk, resistance = (
        np.array([_percent_at_tap(net, trafo, f"{name}_{pair}_percent") for pair in pairs]) / 100
        for name in ("vk", "vkr")
    )
    for pair, too_high in zip(pairs, resistance > uk, strict=True):
        trafo.refuse(too_high, f"exceeds vk_{pair}_percent", "Correct it", f"vkr_{pair}_percent")
    legs = star_legs(from_magnitude(uk, resistance), ratings_kva) / scale
    columns: dict[str, Any] = pair_columns(star_pairs(legs, ratings_kva), ratings_kva)
    for index, winding in enumerate(WINDINGS):
        columns[f"{winding}_bus"] = net.bus(trafo, f"{winding}_bus")
        columns[f"{winding}_kv"] = trafo.required(f"vn_{winding}_kv")
        if index:
            turn_deg = tap.angle_deg * tapped[0] - tap.angle_deg * tapped[index]
            shift_deg = _shift_deg(net, trafo, f"shift_{winding}_degree")
            columns[f"{winding}_shift_deg"] = shift_deg + turn_deg
    # The core is in the hv leg, and pandapower leaves it out together with that leg.
    core = scale[0] * (net.bus_in_service(trafo, "hv_bus") & ~is_neglected(net, trafo, "hv"))
    net.builder.add(
        "three_winding_transformers",
        trafo,
        transformer_id=as_ids(trafo.rows),
        **columns,
        no_load_loss_kw=trafo.required("pfe_kw") * core,
        no_load_current_percent=np.abs(trafo.required("i0_percent")) * core,
        core_model=_core_model(net),
        **tap_columns(trafo, tap),
        **closed_ends(net, trafo),
        in_service=net.in_service(trafo),
    )
