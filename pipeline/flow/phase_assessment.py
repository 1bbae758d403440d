"""What the results of a three-phase load flow have besides those of a balanced one."""

import numpy as np

from ...data_schemas.conductors import conductor_name
from ...data_schemas.results import BUILT_IN
from ...data_schemas.results.phases import CURRENT_NAMES
from ...data_schemas.stores.groups import Variable
from ...data_schemas.stores.results_store import DEENERGISED, FAILED
from ...kernels.arrays import Mask, Real
from ...kernels.phases.network import NEUTRAL_SLOT
from ..model.phases.network import PhaseModel
from ..model.prepared import Prepared
from .phase_flow import PhaseFlow
from .totals import BySubstation


def phase_arrays(flow: PhaseFlow) -> dict[str, Variable]:
    """Return each conductor's voltage and current, and the unbalance."""
    prepared, own, read = flow.prepared, flow.prepared.own_buses, flow.readings
    assert read.unbalance_percent is not None and read.customer_unbalance_percent is not None
    voltage_pu, angle_deg = flow.conductor_polar()
    across_v, legs = _phase_base_v(prepared)[prepared.grid["loads"]["bus_id"]], flow.model.legs
    across_v[legs.row[legs.rated_pu != 1]] *= 3**0.5
    currents_a = flow.conductor_currents_a(slice(len(CURRENT_NAMES)))[0]
    values = {
        "conductor_voltage_pu": voltage_pu[:own],
        "conductor_angle_deg": angle_deg[:own],
        "unbalance_percent": read.unbalance_percent[:own],
        "highest_voltage_pu": read.highest_pu[:own],
        **dict(zip(CURRENT_NAMES, currents_a, strict=True)),
        "customer_voltage_pu": read.customer_lowest_pu,
        "customer_highest_voltage_pu": read.customer_highest_pu,
        "customer_voltage_v": read.customer_lowest_pu * across_v,
        "customer_unbalance_percent": read.customer_unbalance_percent,
    }
    return conductor_statuses(flow.model, flow.has_no_voltage[0, :own]) | BUILT_IN.variables(values)


def phase_totals(
    flow: PhaseFlow, arrays: dict[str, Variable], by: dict[str, BySubstation], unbalanced: Mask
) -> dict[str, np.ndarray]:
    """Return the figures by substation of `phase_arrays`, and of the `unbalanced` customers."""
    base_v = _phase_base_v(flow.prepared)[: flow.prepared.own_buses]
    neutral_v = arrays["conductor_voltage_pu"].values[:, NEUTRAL_SLOT] * base_v
    return {
        "max_unbalance_percent": by["bus"].max(arrays["unbalance_percent"].values),
        "customers_with_unbalance_problem": by["customer"].count(unbalanced),
        "max_neutral_voltage_v": by["bus"].max(neutral_v),
        "max_neutral_current_a": by["branch"].max(arrays["neutral_current_a"].values),
    }


def mark_missing_conductors(status: dict[str, np.ndarray], model: PhaseModel) -> None:
    """A bus with no live conductor is de-energised, and so is a customer that lacks one."""
    status["bus"][~model.supplied[: len(status["bus"])]] = DEENERGISED
    status["customer"][model.legs.cut_off] = DEENERGISED


def conductor_statuses(model: PhaseModel, failed: Mask) -> dict[str, Variable]:
    """Return the names and statuses of the conductors of the buses that `failed` covers."""
    own = len(failed)
    live = model.live[:own]
    status = ~live * np.int8(DEENERGISED)
    status[failed] += live[failed] * np.int8(FAILED)
    status[~model.network.present[:own]] = -1
    names = [conductor_name(found) for found in model.conductors]
    return BUILT_IN.variables({"phase": names, "conductor_status": status})


def _phase_base_v(prepared: Prepared) -> Real:
    """Return each bus's nominal phase voltage, or NaN where the grid does not give one."""
    model = prepared.model
    return np.where(np.isnan(model.base_a), np.nan, model.nominal_kv * (1000 / 3**0.5))
