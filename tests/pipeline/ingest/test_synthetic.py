"""The synthetic country, checked by graph searches and by power-grid-model."""

import pickle

import numpy as np
import pyarrow.compute as pc
import pytest
from feederflow.data_schemas.errors import InputError
from feederflow.data_schemas.formats import read_source
from feederflow.data_schemas.formats.power_grid_model.components import components
from feederflow.data_schemas.formats.tables_out import write_tables
from feederflow.data_schemas.grid import Grid
from feederflow.data_schemas.validation import validate
from feederflow.pipeline.flow.solver import solve_grid
from feederflow.pipeline.ingest.synthetic import make_piece, plan_country
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra


def country(buses, seed=1):
    return Grid.concatenate([make_piece(spec) for spec in plan_country(buses, seed)])


def graph(grid, *kinds):
    lines, units, switches = grid["lines"], grid["transformers"], grid["switches"]
    closed = switches["closed"]
    edges = {
        "lines": (lines["from_bus"], lines["to_bus"]),
        "transformers": (units["hv_bus"], units["lv_bus"]),
        "switches": (switches["from_bus"][closed], switches["to_bus"][closed]),
    }
    start, end = np.hstack([edges[kind] for kind in kinds or edges])
    return csr_array((np.ones(len(start)), (start, end)), shape=(len(grid["buses"]),) * 2)


def islands(grid, *kinds):
    return connected_components(graph(grid, *kinds), directed=False)[1]


def load_flow(grid):
    """Return customers' drops from the busbar and from their station, and the highest loading."""
    pgm = pytest.importorskip("power_grid_model")
    data = {}
    for block in components(grid):
        data[block.kind] = rows = pgm.initialize_array("input", block.kind, len(block.rows))
        rows["id"] = block.ids
        for name, values in block.attributes.items():
            rows[name] = np.broadcast_to(values, len(block.table))[block.rows]
    result = pgm.PowerGridModel(data).calculate_power_flow(calculation_method="iterative_current")
    voltage_pu, homes = result["node"]["u_pu"], grid["loads"]["bus_id"]
    station = dijkstra(
        graph(grid, "lines"),
        directed=False,
        indices=grid["transformers"]["lv_bus"],
        min_only=True,
        return_predecessors=True,
    )[2]
    loading = max(result[kind]["loading"].max() for kind in ("line", "transformer"))
    return 1 - voltage_pu[homes], voltage_pu[station[homes]] - voltage_pu[homes], loading


@pytest.fixture(scope="module")
def region():
    return country(500_000)


@pytest.mark.parametrize("buses", [100, 101, 137, 999, 4_999, 5_000, 31_337, 91_429, 150_001])
def test_every_size_is_met_exactly_and_each_bus_has_one_source(buses):
    grid = country(buses, seed=buses)
    island = islands(grid)
    assert len(grid["buses"]) == buses
    assert 2 <= len(grid["sources"]) <= 4
    assert sorted(island[grid["sources"]["bus_id"]]) == list(range(island.max() + 1))
    assert len(grid["loads"]) == pytest.approx(buses / 8, abs=2)


@pytest.mark.parametrize(
    ("buses", "substations"),
    [(200_000, 2), (1_000_000, 10), (24_000_000, 250), (240_000_000, 2500)],
)
def test_plans_add_up_and_stay_small(buses, substations):
    plan = plan_country(buses, 1)
    planned = [substation for piece in plan for substation in piece.substations]
    assert sum(piece.buses for piece in plan) == buses
    assert [substation.number for substation in planned] == list(range(1, substations + 1))
    assert len({code for substation in planned for code in substation.postcodes}) >= substations
    assert max(piece.buses for piece in plan) < 1_300_000
    assert max(len(pickle.dumps(piece)) for piece in plan) < 1000


def test_the_full_country_has_a_city_mesh_of_over_100_000_customers():
    plan = plan_country(24_000_000, 1)
    (spec,) = (p for p in plan if any(s.city_customers for s in p.substations))
    grid = make_piece(spec)
    lv_grid = islands(grid, "lines")
    customers = np.bincount(lv_grid[grid["loads"]["bus_id"]])
    city = lv_grid == customers.argmax()
    assert customers.max() > 100_000
    assert city[grid["transformers"]["lv_bus"]].sum() > 200
    assert city[grid["lines"]["from_bus"]].sum() - city.sum() > 1000


def test_the_seed_alone_decides_the_grid():
    first, again, other = (country(20_000, seed) for seed in (5, 5, 6))
    for name, table in first.tables.items():
        for column, values in table.columns.items():
            np.testing.assert_array_equal(values, again[name].columns[column], column)
    assert not np.array_equal(first["buses"]["latitude"], other["buses"]["latitude"])


def test_ids_are_unique_and_a_postcode_lies_in_one_substation(region):
    for table in region.tables.values():
        assert pc.count_distinct(table.ids).as_py() == len(table)
    postcodes = region["buses"].text("postcode").combine_chunks().dictionary_encode()
    assert pc.all(pc.match_substring_regex(postcodes.dictionary, "^[1-9][0-9]{3}[A-Z]{2}$")).as_py()
    pairs = np.unique(np.asarray(postcodes.indices) * 100 + islands(region))
    assert len(pairs) == len(postcodes.dictionary)


def test_most_lv_grids_are_radial_and_some_have_several_transformers(region):
    lv_grid = islands(region, "lines")
    fed, transformers = np.unique(lv_grid[region["transformers"]["lv_bus"]], return_counts=True)
    cables = np.bincount(lv_grid[region["lines"]["from_bus"]], minlength=lv_grid.max() + 1)
    meshed = (cables >= np.bincount(lv_grid))[fed]
    assert 0.02 < meshed.mean() < 0.15
    assert (transformers > 1).sum() > 5


def test_open_ties_join_feeders_and_substations(region):
    switches, island = region["switches"], islands(region)
    across = island[switches["from_bus"]] != island[switches["to_bus"]]
    assert across.any()
    assert (~across & ~switches["closed"]).any()
    assert set(switches["from_bus"][switches["closed"]]) == set(region["sources"]["bus_id"])


def test_no_cable_is_shorter_than_the_distance_between_its_ends(region):
    buses, lines = region["buses"], region["lines"]
    place_km = 68.4 * buses["longitude"] + 111.2j * buses["latitude"]
    distance_km = np.abs(place_km[lines["from_bus"]] - place_km[lines["to_bus"]])
    assert (lines["length_km"] > distance_km - 3e-4).all()


def test_customers_draw_the_papers_power(region):
    loads = region["loads"]
    np.testing.assert_allclose(np.hypot(loads["p_kw"], loads["q_kvar"]), 1.1, rtol=1e-5)
    np.testing.assert_allclose(loads["p_kw"], 1.1 * 0.95)
    assert set(loads.text("phase").unique().to_pylist()) == {"a", "b", "c", "abc"}
    assert np.isin(region["generators"]["bus_id"], loads["bus_id"]).all()


@pytest.mark.parametrize("buses", [100, 100_000])
def test_its_tables_pass_validation_without_a_finding(buses, tmp_path):
    write_tables(map(make_piece, plan_country(buses, 1)), tmp_path / "grid", "parquet")
    validated = validate(read_source(tmp_path / "grid"))
    assert validated.findings == []
    assert validated.grid.synthetic


@pytest.mark.parametrize(("buses", "seed"), [(100_000, 1), (100_000, 2), (200_000, 3)])
def test_a_few_percent_of_customers_have_a_problem(buses, seed):
    grid = country(buses, seed)
    drop_pu, lv_drop_pu, loading = load_flow(grid)
    assert 0.01 < np.mean(drop_pu > 0.09) < 0.06
    assert 0.01 < np.mean(lv_drop_pu > 0.045) < 0.06
    assert loading > 1

    light = {name: 0.25 * grid["loads"][name] for name in ("p_kw", "q_kvar")}
    drop_pu, _, _ = load_flow(grid.changed("loads", **light))
    assert 0.001 < np.mean(drop_pu < -0.09) < 0.03


@pytest.mark.parametrize(("buses", "seed"), [(99, 1), (-5, 1), (10**12, 1), (1000, -1)])
def test_impossible_requests_are_refused(buses, seed):
    with pytest.raises(InputError, match=f"{buses:,}|{seed} is negative"):
        plan_country(buses, seed)


def test_a_regulated_country_is_valid_and_holds_its_busbars(tmp_path):
    pieces = plan_country(6000, 1, "regulated")
    grid = Grid.concatenate([make_piece(spec) for spec in pieces])
    write_tables(grid, tmp_path / "tables", "parquet")
    assert not validate(read_source(tmp_path / "tables")).count("error")
    assert len(grid["buses"]) == 6003 and len(grid["tap_regulators"]) == 3
    flow = solve_grid(grid)
    regulated = grid["tap_regulators"]["transformer_id"]
    busbar_pu = abs(flow.v_pu[grid["transformers"]["lv_bus"][regulated]])
    np.testing.assert_allclose(busbar_pu, 1, atol=0.01)
    assert (flow.tap_in_band == 1).sum() == 3
    plain = solve_grid(country(6000)).readings.drop_percent
    np.testing.assert_allclose(flow.readings.drop_percent, plain, atol=0.3)
