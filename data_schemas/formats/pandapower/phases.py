"""What pandapower's `runpp_3ph` reads besides, added to the balanced tables."""

import re

import numpy as np

from ...errors import PHASES_ONLY
from ..records import Floats, Records
from ..windings import from_magnitude
from .net import Net

_GROUP = re.compile(r"(d|yn?|zn?)(d|yn?|zn?)\d*", re.IGNORECASE)
_ZERO_SEQUENCE = ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km", "g0_us_per_km")
_INJECTIONS = {"loads": "load", "generators": "sgen"}


def add_columns(net: Net) -> None:
    annotate, line = net.builder.annotate, net["line"]
    given = {name: line.finite(name) for name in _ZERO_SEQUENCE}
    # pandapower fills these columns with zeros for lines that were given none.
    known = np.hypot(given["r0_ohm_per_km"], given["x0_ohm_per_km"]) > 0
    if known.any():
        annotate("lines", line, **{name: np.where(known, given[name], np.nan) for name in given})
    for table, name in _INJECTIONS.items():
        asymmetric = net[f"asymmetric_{name}"]
        scale = 1e3 * asymmetric.number("scaling", 1)
        for phase in "abc":
            p_kw, q_kvar = (
                scale * asymmetric.finite(f) for f in (f"p_{phase}_mw", f"q_{phase}_mvar")
            )
            annotate(table, asymmetric, **{f"p_{phase}_kw": p_kw, f"q_{phase}_kvar": q_kvar})
        for records in (net[name], asymmetric):
            if (delta := records.text("type") == "delta").any():
                annotate(table, records, connection=np.where(delta, "delta", "wye"))
    _add_transformers(net, net["trafo"])
    impedance = net["impedance"]
    for name in ("rft", "xft", "rtf", "xtf", "gf", "bf", "gt", "bt"):
        positive = impedance.number(f"{name}_pu", 0)
        impedance.warn(
            (impedance.number(f"{name}0_pu", positive) != positive) & net.in_service(impedance),
            "is not used: with --phases an impedance is the same in every sequence",
            "Give it as a line with r0_ohm_per_km and x0_ohm_per_km",
            f"{name}0_pu",
            code=PHASES_ONLY,
        )
    if any(len(net[f"asymmetric_{name}"]) for name in _INJECTIONS.values()):
        grid = net["ext_grid"]
        grid.warn(
            grid.flag("in_service", True) & (grid.finite("s_sc_max_mva") > 0),
            "is not used: with --phases the source holds all three phases, and so has no unbalance",
            "For a weak grid, convert to tables and give short_circuit_mva and z0_z1_ratio",
            "s_sc_max_mva",
            code=PHASES_ONLY,
        )


def _add_transformers(net: Net, trafo: Records) -> None:
    """pandapower's zero sequence is a T of z_hv, z_lv and the core's z_m. The clock is a shift."""
    groups = [_GROUP.fullmatch(text) for text in trafo.text("vector_group")]
    if not any(groups):
        return
    hv, lv = (np.array([g[n].lower() if g else "" for g in groups], object) for n in (1, 2))
    names = [f"{high.upper()}{low}" or None for high, low in zip(hv, lv, strict=True)]
    z_1 = from_magnitude(trafo.number("vk_percent"), trafo.number("vkr_percent"))
    z_0 = from_magnitude(_or_positive(trafo, "vk"), _or_positive(trafo, "vkr"))
    r_x = trafo.number("mag0_rx", 0)
    z_m = np.abs(z_0) * trafo.finite("mag0_percent") / 100 * (r_x + 1j) / np.hypot(r_x, 1)
    z_hv = z_0 * trafo.number("si0_hv_partial", 0.5)
    near, far = np.where(hv == "yn", [z_hv, z_0 - z_hv], [z_0 - z_hv, z_hv])
    has_core = np.abs(z_m) > 0
    stars = (hv == "yn").astype(int) + (lv == "yn")
    with_delta, through = (stars == 1) & ((hv == "d") | (lv == "d")), stars == 2
    y_core = np.where(through, z_0 / (near * far + z_m * z_0), 1 / (near + z_m))
    y_core = np.where(with_delta, 0, np.where(has_core, y_core, np.nan))
    z_0 = np.where(has_core & with_delta, near + far * z_m / (far + z_m), z_0)
    z_0 = np.where(has_core & through, z_0 + near * far / z_m, z_0)
    trafo.warn(
        through & has_core & (np.abs((near - far) / z_m) > 0.01) & trafo.flag("in_service", True),
        "is not 0.5, but with --phases half of the core's zero sequence is at each side",
        "Check mag0_percent, which is 100 for a core as low in impedance as the windings",
        "si0_hv_partial",
        code=PHASES_ONLY,
    )
    on_hv = np.isin(hv, ("yn", "zn"))
    # Percentages hold at the rating before `df` lowered it.
    net.builder.annotate(
        "transformers",
        trafo,
        vector_group=np.array(names, object),
        z0_z1_ratio=np.where(trafo.finite("vk0_percent") >= 0, np.abs(z_0 / z_1), np.nan),
        r0_x0_ratio=np.where(np.imag(z_0) > 0, np.real(z_0).clip(0) / np.imag(z_0), np.nan),
        no_load_current_zero_percent=1e4 * np.abs(y_core) / trafo.number("df", 1),
        no_load_loss_zero_kw=1e5 * np.real(y_core).clip(0) * trafo.number("sn_mva"),
        **{
            f"{side}_earthing_{part}_ohm": np.where(earthed, trafo.finite(f"{part}n_ohm"), np.nan)
            for side, earthed in (("hv", on_hv), ("lv", ~on_hv))
            for part in "rx"
        },
    )


def _or_positive(trafo: Records, name: str) -> Floats:
    """A zero-sequence value of 0 stands for that of the positive sequence."""
    zero = trafo.number(f"{name}0_percent", 0)
    return np.where(zero == 0, trafo.number(f"{name}_percent"), zero)
