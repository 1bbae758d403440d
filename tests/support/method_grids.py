"""Grids for the tests of the methods. At 1 kV, an ohm is 1 p.u. and so is a megawatt."""

import numpy as np
from feederflow.pipeline.flow.settings import METHOD_NAMES, SolveSettings
from feederflow.pipeline.flow.solver import solve_grid

from support.grids import line, small_grid

EXACT = [name for name in METHOD_NAMES if name not in ("linear", "linear-real")]
REAL_NEWTONS = [name for name in EXACT if name.endswith(("polar", "cartesian"))]
HOLDING = ["auto", "levenberg-marquardt", *REAL_NEWTONS]


def solved(tables, **settings):
    return solve_grid(small_grid(**tables), SolveSettings(**settings))


def spurs(z_pu, s_pu, **load):
    """A busbar, and for each pair of values a line to a bus with that load."""
    z_pu, s_pu = np.broadcast_arrays(np.atleast_1d(z_pu) + 0j, np.atleast_1d(s_pu) * (1000 + 0j))
    ends = [f"B{k}" for k in range(len(z_pu))]
    return {
        "buses": [{"bus_id": name, "nominal_kv": 1.0} for name in ["S", *ends]],
        "sources": [{"source_id": "sub", "bus_id": "S"}],
        "lines": [line(b, "S", b, 1.0, z.real, z.imag) for b, z in zip(ends, z_pu, strict=True)],
        "loads": [
            {"load_id": b, "bus_id": b, "p_kw": s.real, "q_kvar": s.imag} | load
            for b, s in zip(ends, s_pu, strict=True)
        ],
    }


def nose(z_pu, s_pu):
    """Return the factor on a load behind an impedance at which its two solutions meet."""
    return 1 / (2 * (np.abs(z_pu * s_pu) + (z_pu * np.conj(s_pu)).real))


def two_bus_pu(z_pu, s_pu, root=1):
    """Return V = 1 − z·conj(s/V), in closed form. The root −1 is the low-voltage solution."""
    drop = z_pu * np.conj(s_pu)
    half = 0.5 - np.real(drop)
    return half + root * np.sqrt(half**2 - np.abs(drop) ** 2) + np.conj(drop)


def stressed(seed, count, holding=False):
    """Short feeders with any R/X, loops, heavy loads and feed-in. A third have no solution."""
    rng, tables = np.random.default_rng(seed), spurs([], []) | {"generators": []}

    def connect(start, end):
        angle = rng.choice([0 + 0.3 * holding, np.pi / 2, *rng.uniform(0, np.pi / 2, 2)])
        z = 10 ** rng.uniform(-2, 0) * np.exp(1j * angle)
        tables["lines"].append(line(f"L{len(tables['lines'])}", start, end, 1.0, z.real, z.imag))

    for feeder in range(count):
        buses = [f"{feeder}-{k}" for k in range(rng.integers(1, 8))]
        scale = 10 ** rng.uniform(-0.7, 0.7) * rng.choice([1, 1, -3])
        for k, bus in enumerate(buses):
            tables["buses"].append({"bus_id": bus, "nominal_kv": 1.0})
            connect(buses[rng.integers(k)] if k else "S", bus)
            p_kw = scale * rng.uniform(-100, 600)
            power = {"p_kw": p_kw, "q_kvar": p_kw * rng.uniform(-0.5, 0.6)}
            model = str(rng.choice(["power"] * 4 + ["current", "impedance"]))
            tables["loads"].append({"load_id": bus, "bus_id": bus, "model": model} | power)
            if holding and rng.random() < 0.3:
                limit = rng.uniform(10, 1000)
                aim = {"voltage_pu": rng.uniform(0.96, 1.05), "p_kw": rng.uniform(0, 500)}
                limits = {"q_min_kvar": -limit, "q_max_kvar": limit}
                tables["generators"].append({"generator_id": bus, "bus_id": bus} | aim | limits)
        if len(buses) > 2 and rng.random() < 0.4:
            connect(buses[0], buses[-1])
    return tables
