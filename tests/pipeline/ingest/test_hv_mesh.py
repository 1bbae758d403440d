"""The synthetic HV grid of a whole country carries its substations."""

from dataclasses import replace

import numpy as np
import pytest
from feederflow.data_schemas.grid import Grid
from feederflow.pipeline.flow.solver import solve_grid
from feederflow.pipeline.ingest.synthetic import make_piece, plan_country
from feederflow.pipeline.ingest.synthetic.hv_mesh import under_hv_mesh


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_no_station_lies_too_far_from_an_infeed(seed):
    """Each substation stands as one load, and one small piece lends the tables."""
    pieces = plan_country(24_000_000, seed, "joined")
    stations = sorted((s for piece in pieces for s in piece.substations), key=lambda s: s.number)
    (small,) = plan_country(6000, 1, "regulated")
    grid = under_hv_mesh(make_piece(small), replace(small, hv_places_km=pieces[0].hv_places_km))
    row = {name: k for k, name in enumerate(grid["buses"].strings("bus_id"))}
    bus = np.array([row[f"B{station.number}-hv"] for station in stations], np.int32)
    p_kw = np.array([station.buses / 8 * 1.1 for station in stations])
    loads = {"bus_id": bus, "p_kw": p_kw, "q_kvar": 0.4 * p_kw}
    flow = solve_grid(grid.extended(Grid.from_columns({"loads": loads})))
    assert abs(flow.v_pu[bus]).min() > 0.9
