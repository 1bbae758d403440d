import json
import re
from pathlib import Path

import numpy as np
import pytest
from feederflow.data_schemas.results import (
    BUILT_IN,
    Problem,
    ResultTable,
    Schema,
    SchemaError,
    with_built_in,
)
from feederflow.data_schemas.results.declaration import combine, count, number, on, text
from feederflow.data_schemas.stores.places import folder_at
from feederflow.data_schemas.stores.results_store import PartResult, write_part_result

POWER = number("p_kw", "kW", "Power", "What it draws")
ROWS = ResultTable("rows", "row", "", (text("substation_id", "", ""), POWER))


def test_declarations_come_back_from_a_store_as_they_were():
    stored = json.loads(json.dumps(BUILT_IN.as_json))
    assert Schema.from_json(stored) == BUILT_IN
    stored["arrays"][0]["field_of_a_later_release"] = 1
    assert Schema.from_json(stored) == BUILT_IN


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"arrays": on("bus", POWER, POWER)}, "'p_kw' is declared twice"),
        ({"arrays": (POWER,)}, "needs a dimension"),
        ({"figures": (POWER,)}, "needs `over_zones`"),
        ({"tables": (ResultTable("rows", "row", "", (POWER,)),)}, "column 'substation_id'"),
        ({"problems": (Problem("hot", "hot", "bus"),)}, "needs a flag or values"),
        ({"tables": (ROWS,), "problems": (Problem("big", "", "row", ("row_p_kw",)),)}, "a key"),
    ],
)
def test_a_faulty_declaration_is_refused(parts, message):
    with pytest.raises(SchemaError, match=message):
        Schema(**parts)


def test_an_array_is_stored_only_as_it_is_declared():
    with pytest.raises(SchemaError, match="'voltage' is not declared"):
        BUILT_IN.variable("voltage", np.ones(2))
    with pytest.raises(SchemaError, match="'lost', which is none of"):
        BUILT_IN.variable("bus_status", ["ok", "lost"])
    for dimensions, unit in ((["branch"], "p.u."), (["bus"], "V"), (["bus", "phase"], "p.u.")):
        with pytest.raises(SchemaError, match="is declared on"):
            BUILT_IN.check("voltage_pu", dimensions, unit)
    assert BUILT_IN.variable("bus_status", ["failed", None]).values.tolist() == [2, -1]
    assert BUILT_IN.variable("overvoltage", [True, None, False]).values.tolist() == [1, -1, 0]
    np.testing.assert_equal(BUILT_IN.variable("loss_kw", [1.0, None]).values, [1, np.nan])
    assert BUILT_IN.variable("adopts_heat pump_year", np.ones(2)).dimensions == ("customer",)
    assert BUILT_IN.variable("step_voltage_pu", np.ones((2, 3, 4))).dimensions[-1] == "phase"


def test_a_table_needs_all_its_columns_at_one_length():
    schema = Schema(tables=(ROWS,))
    with pytest.raises(SchemaError, match="lack the column 'p_kw'"):
        schema.rows("rows", {"substation_id": ["A"]})
    with pytest.raises(SchemaError, match="differ in length"):
        schema.rows("rows", {"substation_id": ["A"], "p_kw": [1.0, 2.0]})


def test_values_add_up_by_their_declaration_and_not_by_their_name():
    figure = count("max_demand_meters", "Meters", "Meters of maximum demand")
    assert combine(figure.over_zones, [2, None, 3]) == 5
    assert combine(figure.over_scenarios, [2, None, 3]) == 3
    assert combine("sum", [None, None]) is None


def test_the_built_in_figures_add_up_as_release_0_1_did():
    for figure in BUILT_IN.figures:
        lowest = figure.name.startswith(("min_", "first_"))
        highest = figure.name.startswith("max_") or figure.name == "iterations"
        assert figure.over_zones == ("min" if lowest else "max" if highest else "sum"), figure.name
        assert figure.over_scenarios == ("min" if lowest else "max"), figure.name


def test_the_manuals_example_declares_and_fills_a_table():
    page = (Path(__file__).parents[2] / "docs" / "declaring-results.md").read_text("utf-8")
    names = {"result": PartResult({}, {})}
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, names)
    assert with_built_in(names["SCHEMA"]).figure("blown_fuses").over_zones == "sum"
    assert names["result"].arrays["fuse_verdict"].values.tolist() == [1]


def test_arrays_of_unequal_length_on_one_dimension_are_not_stored(tmp_path):
    arrays = BUILT_IN.variables({"bus_status": ["ok", "ok"], "voltage_pu": np.ones(3)})
    with pytest.raises(SchemaError, match="'voltage_pu' has 3 values, but others on 'bus' have 2"):
        write_part_result(folder_at(tmp_path / "part"), PartResult(arrays, {}), "")
    assert not list(tmp_path.iterdir())
