"""What is stored of switched capacitors and inverters: a row for each, and totals."""

import numpy as np

from ...data_schemas.results.controls import CONTROLS
from ...data_schemas.variable import Variable
from ...kernels.network import BASE_KVA
from ..model.capacitors import find_switched
from .controls import capacitor_readings, has_switched_capacitors
from .load_flow import LoadFlow
from .totals import BySubstation

Found = tuple[dict[str, Variable], dict[str, np.ndarray]]


def control_results(flow: LoadFlow) -> Found:
    """Return the arrays and the figures by substation. A grid without these controls has none."""
    (arrays, figures), (more_arrays, more_figures) = _capacitors(flow), _inverters(flow)
    return arrays | more_arrays, figures | more_figures


def _capacitors(flow: LoadFlow) -> Found:
    prepared, grid = flow.prepared, flow.prepared.grid
    if not has_switched_capacitors(prepared):
        return {}, {}
    switched = find_switched(prepared)
    voltage_pu, through, failed = capacitor_readings(flow, switched)
    at_rest = switched.capacitors.wanted(switched.steps_on, voltage_pu, through) == 0
    substation = prepared.topology["substation"][grid["shunts"]["bus_id"][switched.shunt]]
    columns = {
        "shunt_id": grid["shunts"].strings("shunt_id")[switched.shunt],
        "control_id": grid["capacitor_controls"].strings("control_id")[switched.control],
        "substation_id": np.array(prepared.substations, object)[substation],
        "steps_on": np.where(failed, np.nan, switched.steps_on),
        "voltage_pu": voltage_pu,
        "at_rest": np.where(failed, -1, at_rest).astype(np.int8),
    }
    hunting = BySubstation(substation, len(prepared.substations)).count(~at_rest & ~failed)
    return CONTROLS.rows("capacitors", columns), {"capacitors_hunting": hunting}


def _inverters(flow: LoadFlow) -> Found:
    prepared, outputs = flow.prepared, flow.inverter_outputs()
    if prepared.inverters is None or outputs is None:
        return {}, {}
    table, rows = (
        prepared.grid["generators"],
        prepared.inverters.element - len(prepared.grid["loads"]),
    )
    substation = prepared.topology["substation"][table["bus_id"][rows]]
    # Adding zero turns −0 into 0.
    curtailed_kw = np.round((outputs.available_pu - outputs.s_pu).real * BASE_KVA, 9) + 0.0
    columns = {
        "generator_id": table.strings("generator_id")[rows],
        "substation_id": np.array(prepared.substations, object)[substation],
        "voltage_pu": outputs.voltage_pu,
        "p_kw": outputs.s_pu.real * BASE_KVA,
        "q_kvar": outputs.s_pu.imag * BASE_KVA,
        "curtailed_kw": curtailed_kw,
    }
    total_kw = BySubstation(substation, len(prepared.substations)).sum(curtailed_kw)
    return CONTROLS.rows("inverters", columns), {"inverter_curtailed_kw": total_kw}
