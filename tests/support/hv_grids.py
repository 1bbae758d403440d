"""Substations under a 150 kV ring, as tables. Station k has the buses Hk, Mk, Mk-f-n and Vk-f-n."""

import numpy as np

from .grids import line

_HV_MV = {"rating_kva": 4000, "hv_kv": 150, "lv_kv": 10.5, "uk_percent": 18, "load_loss_kw": 20}
_TAPS = {"tap_step_percent": 1.25, "tap_min": -12, "tap_max": 12, "vector_group": "Dyn11"}
_MV_LV = {"rating_kva": 630, "hv_kv": 10.5, "lv_kv": 0.41, "uk_percent": 4, "load_loss_kw": 5}


def ring_tables(stations=3, sources=1, seed=0, feeders=3, length=4, regulated=True):
    """The first `sources` stations have a source. Each feeder has one LV grid, of three buses."""
    rng = np.random.default_rng(seed)
    names = ("buses", "sources", "lines", "transformers", "tap_regulators", "loads", "generators")
    tables = {name: [] for name in names}

    def chain(start, buses, kv, km, most_kw):
        for bus in buses:
            tables["buses"].append({"bus_id": bus, "nominal_kv": kv})
            cable = {"c_nf_per_km": 300, "rating_a": 200}
            tables["lines"].append(line(f"to {bus}", start, bus, km * rng.uniform(0.5, 1), **cable))
            p_kw, start = most_kw * rng.uniform(0.3, 1), bus
            load = {"load_id": f"on {bus}", "bus_id": bus, "p_kw": p_kw, "q_kvar": p_kw / 3}
            tables["loads"].append(load)

    for k in range(stations):
        tables["buses"] += [
            {"bus_id": f"H{k}", "nominal_kv": 150},
            {"bus_id": f"M{k}", "nominal_kv": 10.5},
        ]
        if k < sources:
            weak = {"short_circuit_mva": 150, "voltage_pu": 1.02 - 0.005 * k}
            tables["sources"].append({"source_id": f"S{k}", "bus_id": f"H{k}", **weak})
        if stations > 1:
            ends = f"H{k}", f"H{(k + 1) % stations}"
            tables["lines"].append(line(f"ring {k}", *ends, rng.uniform(40, 80), 0.6, 2.0))
        ends = {"hv_bus": f"H{k}", "lv_bus": f"M{k}"}
        tables["transformers"].append({"transformer_id": f"T{k}", **ends, **_HV_MV, **_TAPS})
        if regulated:
            band = {"voltage_pu": 1.01, "band_pu": 0.02}
            regulator = {"regulator_id": f"R{k}", "transformer_id": f"T{k}", **band}
            tables["tap_regulators"].append(regulator)
        for f in range(feeders):
            mv = [f"M{k}-{f}-{n}" for n in range(length)]
            chain(f"M{k}", mv, 10.5, 12 / length, 3600 / feeders / length)
            tables["buses"].append({"bus_id": f"V{k}-{f}-0", "nominal_kv": 0.4})
            ends = {"hv_bus": mv[1], "lv_bus": f"V{k}-{f}-0", "vector_group": "Dyn5"}
            tables["transformers"].append({"transformer_id": f"T{k}-{f}", **ends, **_MV_LV})
            chain(f"V{k}-{f}-0", [f"V{k}-{f}-1", f"V{k}-{f}-2"], 0.4, 0.1, 30)
        tables["generators"].append({"generator_id": f"G{k}", "bus_id": f"M{k}-0-2", "p_kw": 200})
    return tables


def row(tables, table, name):
    """Return the row with this id."""
    return next(one for one in tables[table] if next(iter(one.values())) == name)
