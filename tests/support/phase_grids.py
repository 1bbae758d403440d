"""Unbalanced grids for tests, as {table: [row, ...]}."""

import numpy as np
from feederflow.data_schemas.conductors import conductor_name
from feederflow.pipeline.flow.settings import SolveSettings
from feederflow.pipeline.flow.solver import solve_grid

from support.grids import line, random_tables, small_grid

PHASE_V = 400 / np.sqrt(3)


def solve(tables, **settings):
    return solve_grid(small_grid(**tables), SolveSettings(phases=True, **settings))


def volts(flow):
    """Return {(bus id, conductor name): complex volts to earth}."""
    ids = flow.prepared.grid["buses"].strings("bus_id")
    return {
        (ids[bus], conductor_name(conductor)): value
        for bus, conductor, value in zip(*flow.conductor_voltages(), strict=True)
    }


def buses(kv, *names):
    return [{"bus_id": name, "nominal_kv": kv} for name in names]


def load(name, bus, p_kw, phase=None, **more):
    return {"load_id": name, "bus_id": bus, "p_kw": p_kw, "phase": phase} | more


def street(*loads, **cable):
    """An ideal 400 V source at S, and a cable of 0.2 ohm through the joint J to the house H."""
    cable = {"km": 0.5, "r": 0.2, "x": 0.0} | (cable or {"neutral_r_ohm_per_km": 0.3})
    return {
        "buses": buses(0.4, "S", "J", "H"),
        "sources": [{"source_id": "sub", "bus_id": "S"}],
        "lines": [line("L1", "S", "J", **cable), line("L2", "J", "H", **cable)],
        "loads": list(loads),
    }


def station(vector_group, *loads, **more):
    """An ideal 10 kV source at S, a line to M, a 400 kVA transformer to T and a line to H."""
    plate = {"rating_kva": 400, "hv_kv": 10, "lv_kv": 0.4, "uk_percent": 4, "load_loss_kw": 4}
    ends = {"transformer_id": "T1", "hv_bus": "M", "lv_bus": "T", "vector_group": vector_group}
    zero = {"r0_ohm_per_km": 0.7, "x0_ohm_per_km": 0.4}
    return {
        "buses": buses(10, "S", "M") + buses(0.4, "T", "H"),
        "sources": [{"source_id": "sub", "bus_id": "S"}],
        "lines": [line("MV", "S", "M", km=5, **zero), line("LV", "T", "H", km=0.2, **zero)],
        "transformers": [ends | plate | more],
        "loads": list(loads),
    }


def unbalanced_tables(seed, neutral=True, **options):
    """The random grids of `grids`, with single-phase customers and zero-sequence data."""
    tables, rng = random_tables(seed, **options), np.random.default_rng(seed)
    kv = {row["bus_id"]: row["nominal_kv"] for row in tables["buses"]}
    for row in tables["lines"]:
        if neutral and kv[row["from_bus"]] < 1:
            row["neutral_r_ohm_per_km"] = row["r_ohm_per_km"] * rng.uniform(1, 2)
        else:
            row["r0_ohm_per_km"], row["x0_ohm_per_km"] = rng.uniform(0.6, 2), rng.uniform(0.2, 0.5)
            row["c0_nf_per_km"] = 200.0
    for row in tables["sources"]:
        row["z0_z1_ratio"] = 2.0
    for row in tables["loads"] + tables["generators"]:
        row["phase"] = str(rng.choice(["a", "b", "c", "abc"]))
    return tables
