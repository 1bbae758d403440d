"""Compare three-phase capacities on the European LV feeder with bisection in power-grid-model."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from feederflow.data_schemas.stores.grid_store import GridStore
from feederflow.pipeline import capacity, import_grid
from feederflow.pipeline.model.prepared import load_part
from power_grid_model import initialize_array

from .peers import pgm, pgm_phases
from .peers.pgm_capacity import bisect_kw

_TURN = np.exp(2j * np.pi / 3 * np.arange(3))


def peer_kw(store: GridStore, file: Path, rows: np.ndarray, added: np.ndarray) -> np.ndarray:
    """Return the capacities of these customers for (customer, phase) shares. None is broken yet."""
    prepared = load_part(store.part(store.parts[0]))
    grid, model, given = prepared.grid, pgm.load(file), np.load(file)
    bus, plate = grid["loads"]["bus_id"], grid["transformers"]
    is_own = pgm_phases.phase_shares(grid["loads"]) > 0

    def fits(kw: np.ndarray) -> np.ndarray:
        update = initialize_array("update", "asym_load", (len(rows), 1))
        update["id"][:, 0] = given["asym_load.id"][rows]
        update["p_specified"][:, 0] = (
            given["asym_load.p_specified"][rows] + 1e3 * kw[:, None] * added
        )
        out = model.calculate_power_flow(
            symmetric=False,
            calculation_method="iterative_current",
            max_iterations=40,
            update_data={"asym_load": update},
            continue_on_batch_error=True,
            output_component_types=["node", "line", "transformer"],
        )
        u_pu, ends = out["node"]["u_pu"], out["transformer"]
        own_pu, v_pu = (
            np.where(is_own, u_pu[:, bus], np.nan),
            u_pu * np.exp(1j * out["node"]["u_angle"]),
        )
        busbar_pu = u_pu[:, prepared.topology["busbar"][bus]].mean(axis=2, keepdims=True)
        kva = 3**0.5 * np.maximum(ends["i_from"] * plate["hv_kv"], ends["i_to"] * plate["lv_kv"])
        broken = [
            busbar_pu - own_pu > 0.09,
            own_pu > 1.1,
            np.abs(v_pu[:, bus] @ _TURN.conj()) > 0.02 * np.abs(v_pu[:, bus] @ _TURN),
            out["line"]["loading"] > 1,
            kva > plate["rating_kva"],
        ]
        holds = ~np.any([own.reshape(len(rows), -1).any(axis=1) for own in broken], axis=0)
        if error := model.batch_error:
            holds[error.failed_scenarios] = False
        return holds

    return bisect_kw(fits, len(rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("european_lv", type=Path, help="folder with the feeder's Master.dss")
    parser.add_argument("--every", type=int, default=1, help="sample every nth customer")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        # The peer has no loads that turn into impedances outside a range of voltages.
        master, folder = options.european_lv.absolute() / "Master.dss", Path(name)
        (folder / "m.dss").write_text(f'redirect "{master}"\nbatchedit load..* vmaxpu=2 vminpu=0.5')
        import_grid(folder / "m.dss", folder / "grid.zarr")
        ours = capacity(folder / "grid.zarr", folder / "out.zarr", phases=True).customers()
        store = GridStore(folder / "grid.zarr")
        grid, rows = store.part(store.parts[0]).grid, np.arange(0, len(ours), options.every)
        pgm_phases.save(grid, folder / "peer")
        own = pgm_phases.phase_shares(grid["loads"])[rows]
        for prefix, shares in (("", np.full_like(own, 1 / 3)), ("single_phase_", own)):
            for direction, sign in (("load", 1), ("generation", -1)):
                column = f"{prefix}{direction}_capacity_kw"
                theirs_kw = peer_kw(store, folder / "peer", rows, sign * shares)
                error = ours[column].to_numpy()[rows] / theirs_kw - 1
                print(f"{column}: {error.min():+.1%} to {error.max():+.1%}", flush=True)


if __name__ == "__main__":
    main()
