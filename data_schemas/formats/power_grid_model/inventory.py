"""Every component and attribute of power-grid-model's input that the reader follows.

Any other component is refused, but for those that are no part of a load flow. Any other attribute
gets a warning, but for labels.
"""

from ...errors import Finding, InputError
from ..unknown_names import for_each, unknown_columns
from .dataset import Dataset

_LABELS = "name Name id_reference extra extra_info description"
_BRANCH = "from_node to_node from_status to_status"
_APPLIANCE = "node status type p_specified q_specified"
_TAP = "tap_side tap_pos tap_min tap_max tap_nom tap_size"
_PHASE_PAIRS = ("aa", "ba", "bb", "ca", "cb", "cc")
_PAIRS = (*_PHASE_PAIRS, "na", "nb", "nc", "nn")


ATTRIBUTES = {
    "node": "u_rated",
    "line": f"{_BRANCH} r1 x1 c1 tan1 r0 x0 c0 tan0 i_n",
    "asym_line": f"""
        {_BRANCH} {for_each("r_# x_#", *_PAIRS)} {for_each("c_#", *_PHASE_PAIRS)} c0 c1 i_n
    """,
    "link": _BRANCH,
    "generic_branch": f"{_BRANCH} r1 x1 g1 b1 k theta sn",
    "transformer": f"""
        {_BRANCH} u1 u2 sn uk pk i0 p0 i0_zero_sequence p0_zero_sequence clock {_TAP}
        uk_min uk_max pk_min pk_max
        {for_each("winding_# r_grounding_# x_grounding_#", "from", "to")}
    """,
    "three_winding_transformer": f"""
        {for_each("node_# status_# u# sn_# winding_# r_grounding_# x_grounding_#", *"123")}
        {for_each("uk_# uk_#_min uk_#_max pk_# pk_#_min pk_#_max", "12", "13", "23")}
        i0 p0 clock_12 clock_13 {_TAP}
    """,
    "source": "node status u_ref u_ref_angle sk rx_ratio z01_ratio",
    "shunt": "node status g1 b1 g0 b0",
    **dict.fromkeys(("sym_load", "asym_load", "sym_gen", "asym_gen"), _APPLIANCE),
    "transformer_tap_regulator": """
        regulated_object status control_side u_set u_band
        line_drop_compensation_r line_drop_compensation_x
    """,
    "voltage_regulator": "regulated_object status u_ref q_min q_max",
}


def check_components(data: Dataset) -> None:
    for name, records in data.components.items():
        if not len(records):
            continue
        if name in ATTRIBUTES:
            known, file = f"id {ATTRIBUTES[name]} {_LABELS}".split(), f"{records.file}, {name}"
            data.builder.findings += unknown_columns(file, "attribute", records.columns, known)
        elif name == "fault" or name.endswith("_sensor"):
            problem = f"{name} ({len(records):,}) is no part of a load flow, and is left out"
            data.builder.warn(problem, code="ignored")
        else:
            problem, remedy = "is no component that is modelled", "Correct its name or remove it"
            raise InputError(Finding(problem, remedy, file=data.builder.name, value=name[:60]))
