"""The linear methods: chapter 5 of Sereeter's thesis, and the cable of van Westering et al."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
from feederflow.data_schemas.grid import Grid
from feederflow.kernels.injections import Injections
from feederflow.kernels.methods import METHODS, linear
from feederflow.kernels.system import Settings
from feederflow.pipeline.flow.settings import SolveSettings
from feederflow.pipeline.flow.solver import solve_grid

from .cases import THESIS_TOLERANCE, Table, beside, case

ESTIMATES_PU = (0.9, 0.95, 1.0)
DIRECT = {"case89pegase": (9.01e-2, 4.04e-2, 6.58e-3), "case85": (1.36e-3, 1.33e-2, 2.02e-2)}
STARTS = {
    **dict.fromkeys(("case9", "case30", "case57"), (3, 2)),
    "case89pegase": (4, 2),
    "case118": (3, 2),
    "case22": (2, 1),
    "case33bw": (3, 2),
    "case69": (4, 2),
    "case85": (3, 2),
    "case141": (3, 1),
}
ITERATIVE = {
    "case22": (4, 2.27e-7),
    "case33bw": (6, 4.36e-7),
    "case69": (6, 5.76e-7),
    "case85": (7, 1.70e-6),
    "case141": (6, 1.34e-7),
}
CABLE_KV = 10.5


def tables() -> Iterator[Table]:
    rows = [
        [name, *(beside(case(name).difference(direct_pu(name, v)), theirs) for v, theirs in pairs)]
        for name, published in DIRECT.items()
        for pairs in [zip(ESTIMATES_PU, published, strict=True)]
    ]
    head = ["Case", *(f"Estimate {v} p.u." for v in ESTIMATES_PU)]
    yield Table("Table 5.3: relative error of the direct linear method", head, rows)

    rows = []
    for name, (flat, started) in STARTS.items():
        start_pu = direct_pu(name, 0.99 if name == "case89pegase" else 0.95)
        counts = [case(name).iterations("newton-power-polar", v) for v in (None, start_pu)]
        rows.append([name, beside(counts[0], flat), beside(counts[1], started)])
    yield Table("Table 5.4: Newton's iterations", ["Case", "Flat start", "Linear start"], rows)

    rows = []
    for name, (count, error) in ITERATIVE.items():
        solution = METHODS["iterative-linear"].solve(case(name).system, Settings(THESIS_TOLERANCE))
        difference = case(name).difference(solution.v_pu)
        rows.append([name, beside(solution.iterations.max(), count), beside(difference, error)])
    head = ["Case", "Iterations", "Relative error"]
    yield Table("Table 5.5: the iterative linear method", head, rows)
    yield cable_table()


def direct_pu(name: str, estimate_pu: float) -> np.ndarray:
    """As in the thesis, a generator that holds a voltage gets its exact Q, at its set point."""
    system = case(name).system
    terms, controls = system.injections, system.controls
    at_pu = np.full(system.size, estimate_pu)
    at_pu[controls.bus] = controls.v_pu
    q_pu = case(name).exact()[1]
    held = Injections(controls.bus, 1j * q_pu, np.zeros(len(q_pu)), controls.element)
    both = Injections(*map(np.append, vars(terms).values(), vars(held).values()))
    fitted = replace(system, injections=linear.impedances(both, at_pu[both.bus]))
    return linear.solve_complex(fitted, Settings()).v_pu


def cable_table() -> Table:
    rows = []
    for length_km, s_mva in product((1, 5), (1, 5)):
        cells = []
        for power_factor in (0.8, 0.9, 1.0):
            exact_v, linear_v = (
                cable_end_v(length_km, s_mva, power_factor, method) for method in ("auto", "linear")
            )
            error_v = linear_v - exact_v
            cells.append(f"{error_v:.2f} V, {error_v / (1e3 * CABLE_KV - exact_v):.1%}")
        rows.append([f"{length_km} km, {s_mva} MVA", *cells])
    head = ["Cable", "Power factor 0.8", "0.9", "1.0"]
    return Table("Error of the linear method, and its share of the drop", head, rows)


def cable_end_v(length_km: float, s_mva: float, power_factor: float, method: str) -> float:
    import pyarrow as pa

    def row(**cells: float) -> dict[str, np.ndarray]:
        return {
            name: np.array([value], np.int32 if "bus" in name else float)
            for name, value in cells.items()
        }

    s_kva = 1e3 * s_mva * np.exp(1j * np.arccos(power_factor))
    impedance = {"r_ohm_per_km": 0.162, "x_ohm_per_km": 0.089}
    tables = {
        "buses": {"nominal_kv": np.full(2, CABLE_KV)},
        "sources": row(bus_id=0) | {"source_id": pa.array(["source"])},
        "lines": row(from_bus=0, to_bus=1, length_km=length_km, **impedance),
        "loads": row(bus_id=1, p_kw=s_kva.real, q_kvar=s_kva.imag),
    }
    flow = solve_grid(Grid.from_columns(tables), SolveSettings(method=method))
    return 1e3 * CABLE_KV * abs(flow.v_pu[1])
