"""What power-grid-model's asymmetric calculation reads besides, added to the balanced tables."""

from typing import Any

import numpy as np

from ...conductors import matrix_text
from ..records import Floats, Records, words
from ..windings import WINDINGS
from .asymmetric_lines import capacitances_farad, phase_impedances_ohm
from .balanced import OMEGA
from .dataset import Dataset
from .transformers import CONNECTIONS


def add_columns(data: Dataset) -> None:
    annotate, source, shunt = data.builder.annotate, data["source"], data["shunt"]
    annotate("sources", source, z0_z1_ratio=source.number("z01_ratio", 1))
    kw_per_siemens = data.volts(shunt) ** 2 / 1e3
    zero = {"p0_kw": shunt.finite("g0"), "q0_kvar": -shunt.finite("b0")}
    if zero := _given({name: siemens * kw_per_siemens for name, siemens in zero.items()}):
        annotate("shunts", shunt, phase="abcg", **zero)
    _add_lines(data)
    _add_transformers(data)
    for name in ("asym_load", "asym_gen"):
        # A load that holds a voltage has become a generator.
        annotate("loads", data[name], **_parts(data[name], 1))
        annotate("generators", data[name], **_parts(data[name], -1 if "load" in name else 1))


def _given(columns: dict[str, Floats]) -> dict[str, Floats]:
    return {name: values for name, values in columns.items() if not np.isnan(values).all()}


def _add_lines(data: Dataset) -> None:
    line, asymmetric = data["line"], data["asym_line"]
    farad = line.finite("c0")
    columns = {
        "r0_ohm_per_km": line.finite("r0"),
        "x0_ohm_per_km": line.finite("x0"),
        "c0_nf_per_km": 1e9 * farad,
        "g0_us_per_km": 1e6 * OMEGA * farad * line.number("tan0", 0),
    }
    data.builder.annotate("lines", line, **_given(columns))
    z_ohm = phase_impedances_ohm(asymmetric)
    matrices = {
        "r_matrix_ohm_per_km": z_ohm.real,
        "x_matrix_ohm_per_km": z_ohm.imag,
        "c_matrix_nf_per_km": 1e9 * capacitances_farad(asymmetric),
    }
    texts = {
        name: np.array([matrix_text(m) if np.isfinite(m).all() else None for m in each], object)
        for name, each in matrices.items()
    }
    data.builder.annotate("lines", asymmetric, **texts)


def _add_transformers(data: Dataset) -> None:
    two, three = data["transformer"], data["three_winding_transformer"]
    turned = two.number("u1") < two.number("u2")
    columns: dict[str, Any] = {}
    for part in "rx":
        start, end = (two.finite(f"{part}_grounding_{side}") for side in ("from", "to"))
        columns[f"hv_earthing_{part}_ohm"] = np.where(turned, end, start)
        columns[f"lv_earthing_{part}_ohm"] = np.where(turned, start, end)
    i0 = two.number("i0")
    i0_zero = two.number("i0_zero_sequence", i0)
    # Unless it is given, the loss grows by that of the further current in the windings.
    watts = two.number("p0") + two.number("pk") * (i0_zero**2 - i0**2)
    columns["no_load_current_zero_percent"] = 100 * i0_zero
    columns["no_load_loss_zero_kw"] = two.number("p0_zero_sequence", np.maximum(watts, 0)) / 1e3
    data.builder.annotate("transformers", two, **_given(columns))

    columns = {
        f"{winding}_earthing_{part}_ohm": three.finite(f"{part}_grounding_{number}")
        for number, winding in enumerate(WINDINGS, 1)
        for part in "rx"
    }
    hv, mv, lv = (words(CONNECTIONS, three.code(f"winding_{n}", len(CONNECTIONS))) for n in "123")
    data.builder.annotate(
        "three_winding_transformers",
        three,
        windings=np.array([letters.upper() for letters in hv], object) + mv + lv,
        no_load_current_zero_percent=100 * three.number("i0"),
        **_given(columns),
    )


def _parts(records: Records, sign: int) -> dict[str, Floats]:
    columns = {}
    for name, attribute in (("p_{}_kw", "p_specified"), ("q_{}_kvar", "q_specified")):
        watts = records.per_phase(attribute)
        watts = np.where(np.isfinite(watts).all(axis=1, keepdims=True), watts, np.nan)
        columns |= {name.format(p): sign * watts[:, n] / 1e3 for n, p in enumerate("abc")}
    return columns
