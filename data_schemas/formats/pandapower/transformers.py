"""pandapower's transformers."""

from typing import Any

import numpy as np

from ..records import Flags, Floats, Records, as_ids
from ..windings import WINDINGS, from_magnitude, pair_columns, star_legs, star_pairs
from .net import Net
from .switches import closed_ends

_CHANGERS = ("Ratio", "Symmetrical", "Ideal")


def add_tables(net: Net) -> None:
    _add_two_winding(net, net["trafo"])
    _add_three_winding(net, net["trafo3w"])


def _tap(records: Records, prefix: str, sides: tuple[str, ...]) -> tuple[Flags, Floats, Floats]:
    """Return whether each tap sets a ratio, and the factor and angle of its winding's voltage."""
    steps = records.number(f"{prefix}_pos") - records.number(f"{prefix}_neutral")
    step = records.number(f"{prefix}_step_percent", 0) / 100
    step_deg = records.number(f"{prefix}_step_degree", 0)
    if f"{prefix}_changer_type" in records:
        changer = records.text(f"{prefix}_changer_type")
    else:
        changer = np.where(records.flag(f"{prefix}_phase_shifter", False), "Ideal", "Ratio")
    acts = np.isin(changer, _CHANGERS) & np.isin(records.text(f"{prefix}_side"), sides)
    acts &= ~np.isnan(steps)
    # At the star point, pandapower also needs the step's angle.
    at_star = records.flag(f"{prefix}_at_star_point", False)
    acts &= ~(at_star & np.isnan(records.number(f"{prefix}_step_degree")))
    moved = records.number(f"{prefix}_pos") - records.number(f"{prefix}_neutral", 0)
    records.warn(
        (np.abs(moved) > 0) & ~(acts & ((step != 0) | (step_deg != 0))),
        "is ignored, as in pandapower, since the tap changer is not fully described",
        f"Give {prefix}_changer_type, {prefix}_side, {prefix}_neutral and its step",
        f"{prefix}_pos",
        code="tap_ignored",
    )
    steps, ideal = np.where(acts, steps, 0), acts & (changer == "Ideal")
    records.refuse(
        ideal & (step != 0) & (step_deg != 0),
        "is set together with the step in percent, on an ideal phase shifter",
        "Keep one of them",
        f"{prefix}_step_degree",
    )
    voltage = 1 + steps * step * np.exp(1j * np.radians(step_deg))
    ideal_deg = steps * step_deg + 2 * np.degrees(np.arcsin(steps * step / 2))
    angle_deg = np.where(ideal, ideal_deg, np.angle(voltage, deg=True))
    return acts & ~ideal, np.where(ideal, 1, np.abs(voltage)), angle_deg


def _tap_columns(records: Records, acts: Flags, factor: Floats) -> dict[str, Any]:
    """For a tap that also turns the voltage, the step is the one that gives its present ratio."""
    position, neutral = records.number("tap_pos"), records.number("tap_neutral")
    step = records.number("tap_step_percent", 0)
    in_phase = np.abs(factor - 1 - step * (position - neutral) / 100) < 1e-14
    columns = {
        "tap_position": position,
        "tap_neutral": neutral,
        "tap_step_percent": np.where(in_phase, step, 100 * (factor - 1) / (position - neutral)),
        # pandapower does not hold a position to its range.
        "tap_min": np.minimum(records.finite("tap_min"), position),
        "tap_max": np.maximum(records.finite("tap_max"), position),
    }
    columns = {name: np.where(acts, values, np.nan) for name, values in columns.items()}
    return columns | {"tap_side": np.where(acts, records.text("tap_side"), "hv")}


def _refuse_unmodelled(records: Records) -> None:
    running = records.flag("in_service", True)
    for column in ("tap_dependency_table", "tap_dependent_impedance"):
        records.refuse(
            running & records.flag(column, False),
            "asks for a tap characteristic, which is not modelled",
            "Enter the values at the present tap, and switch it off",
            column,
        )
    for column in ("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"):
        uneven = running & (records.number(column, 0.5) != 0.5)
        records.refuse(uneven, "is not modelled", "Use 0.5", column)
    elsewhere = running & ~np.isin(records.text("loss_side"), ("", "hv"))
    records.refuse(elsewhere, "is not modelled", "Use hv", "loss_side")


def _shift(net: Net, degrees: Floats) -> Floats:
    return degrees if net.option("calculate_voltage_angles", True) else np.zeros_like(degrees)


def _core_model(net: Net) -> str:
    return "pi" if net.option("trafo_model", "t") == "pi" else "t"


def _add_two_winding(net: Net, trafo: Records) -> None:
    """The rating is derated by `df`, and the percentages restated to keep the impedances."""
    _refuse_unmodelled(trafo)
    sides, derating = ("hv", "lv"), trafo.number("df", 1)
    acts, factor, angle_deg = _tap(trafo, "tap", sides)
    _, second_factor, second_deg = _tap(trafo, "tap2", sides)
    shift_deg = trafo.number("shift_degree", 0)
    for prefix, degrees in (("tap", angle_deg), ("tap2", second_deg)):
        shift_deg += np.where(trafo.text(f"{prefix}_side") == "hv", degrees, -degrees)
    rating_kva = 1e3 * trafo.required("sn_mva") * derating
    net.builder.add(
        "transformers",
        trafo,
        transformer_id=as_ids(trafo.rows),
        hv_bus=net.bus(trafo, "hv_bus"),
        lv_bus=net.bus(trafo, "lv_bus"),
        **{
            f"{side}_kv": trafo.required(f"vn_{side}_kv")
            * np.where(trafo.text("tap2_side") == side, second_factor, 1)
            for side in sides
        },
        rating_kva=rating_kva,
        uk_percent=trafo.required("vk_percent") * derating,
        load_loss_kw=trafo.required("vkr_percent") / 100 * derating * rating_kva,
        no_load_loss_kw=trafo.required("pfe_kw"),
        no_load_current_percent=np.abs(trafo.required("i0_percent")) / derating,
        core_model=_core_model(net),
        shift_deg=_shift(net, shift_deg),
        **_tap_columns(trafo, acts, factor),
        parallel=trafo.number("parallel", 1),
        **closed_ends(net, trafo, *sides),
        in_service=net.in_service(trafo, "hv_bus", "lv_bus"),
    )


def _add_three_winding(net: Net, trafo: Records) -> None:
    """A tap at the star point equals one at the terminal, with that leg divided by its square."""
    _refuse_unmodelled(trafo)
    acts, factor, angle_deg = _tap(trafo, "tap", WINDINGS)
    tapped = np.array(WINDINGS, object)[:, None] == trafo.text("tap_side")
    at_star = trafo.flag("tap_at_star_point", False)
    trafo.refuse(
        at_star & (factor == 1) & (angle_deg != 0),
        "is not modelled for an ideal phase shifter",
        "Enter the shift in shift_mv_degree and shift_lv_degree",
        "tap_at_star_point",
    )
    scale = np.where(tapped & at_star, factor**2, 1)
    ratings_kva = 1e3 * np.array([trafo.required(f"sn_{winding}_mva") for winding in WINDINGS])
    # pandapower names the pairs hv-mv, hv-lv and mv-lv after the windings hv, lv and mv.
    uk, resistance = (
        np.array([trafo.required(f"{name}_{pair}_percent") for pair in ("hv", "lv", "mv")]) / 100
        for name in ("vk", "vkr")
    )
    for pair, too_high in zip(("hv", "lv", "mv"), resistance > uk, strict=True):
        trafo.refuse(too_high, f"exceeds vk_{pair}_percent", "Correct it", f"vkr_{pair}_percent")
    legs = star_legs(from_magnitude(uk, resistance), ratings_kva) / scale
    columns: dict[str, Any] = pair_columns(star_pairs(legs, ratings_kva), ratings_kva)
    for index, winding in enumerate(WINDINGS):
        columns[f"{winding}_bus"] = net.bus(trafo, f"{winding}_bus")
        columns[f"{winding}_kv"] = trafo.required(f"vn_{winding}_kv")
        if index:
            turn_deg = angle_deg * tapped[0] - angle_deg * tapped[index]
            shift_deg = trafo.number(f"shift_{winding}_degree", 0) + turn_deg
            columns[f"{winding}_shift_deg"] = _shift(net, shift_deg)
    net.builder.add(
        "three_winding_transformers",
        trafo,
        transformer_id=as_ids(trafo.rows),
        **columns,
        no_load_loss_kw=trafo.required("pfe_kw") * scale[0],
        no_load_current_percent=np.abs(trafo.required("i0_percent")) * scale[0],
        core_model=_core_model(net),
        **_tap_columns(trafo, acts, factor),
        **closed_ends(net, trafo, *WINDINGS),
        in_service=net.in_service(trafo),
    )
