"""Other programs doing the job of `feederflow solve`, each from its own files, one per substation.

A peer has `save(grid, path)`, which is not timed, and `solve(path)`, which returns `Results`.
"""

import numpy as np

Results = dict[str, np.ndarray]
TOLERANCE = 1e-8
MODULES = {
    "power-grid-model": "pgm",
    "pandapower": "panda",
    "lightsim2grid": "lightsim",
    "power-grid-model-phases": "pgm_phases",
    "opendss": "opendss",
    "io_only": "io_only",
}


def results(
    voltage_pu: np.ndarray,
    angle_deg: np.ndarray,
    current_a: np.ndarray,
    loading_percent: np.ndarray,
    loss_kw: np.ndarray,
) -> Results:
    """Return the quantities that feederflow stores for each bus and branch."""
    return {
        "voltage_pu": voltage_pu,
        "angle_deg": angle_deg.astype(np.float32),
        "current_a": current_a.astype(np.float32),
        "loading_percent": loading_percent.astype(np.float32),
        "loss_kw": loss_kw.astype(np.float32),
    }
