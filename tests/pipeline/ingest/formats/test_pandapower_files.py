"""A file that pandapower 2 saved with its results, which needs no pandapower to compare with."""

import json
from io import StringIO

import pandas as pd
import pytest
from feederflow.pipeline import solve


def test_the_results_saved_in_a_file_of_version_2(reference, tmp_path):
    path = reference / "real/alliander-pgm-io/pandapower/v3.2.0/pp_v2_net_output.json"
    net = json.loads(path.read_text())
    # The results are of a run with the π model, which the file does not record.
    net["_object"]["user_pf_options"] = {"trafo_model": "pi"}
    path = tmp_path / "net.json"
    path.write_text(json.dumps(net))
    table = net["_object"]["res_bus"]["_object"]
    saved = pd.read_json(StringIO(table), orient="split", convert_axes=False)
    buses = solve(path, tmp_path / "out").buses().set_index("bus_id").loc[saved.index.astype(str)]
    assert buses.voltage_pu.tolist() == pytest.approx(saved.vm_pu.tolist(), abs=1e-7)
    assert buses.angle_deg.tolist() == pytest.approx(saved.va_degree.tolist(), abs=1e-5)
