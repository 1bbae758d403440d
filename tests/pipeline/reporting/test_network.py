"""The drawing of a network, in plots and as the report packs it."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from feederflow.partitioning.forests import depths, diagram_rows, spanning_forest
from feederflow.pipeline import InputError, report
from feederflow.pipeline.reporting import document
from feederflow.pipeline.reporting.network import packing
from feederflow.pipeline.reporting.views import Allowance
from support.grids import random_tables
from support.report_cases import COLLAPSING, MARKUP, networks, pages, solved, town


@pytest.fixture(scope="module")
def placed(tmp_path_factory):
    return solved(tmp_path_factory.mktemp("placed"), town())


def drawn(figure):
    """Return the points of each line, by its entry in the legend."""
    found = {}
    for trace in (trace for trace in figure.data if trace.mode == "lines"):
        points = np.column_stack([trace.x, trace.y])
        gaps = [-1, *np.flatnonzero(np.isnan(trace.x))]
        own = [points[a + 1 : b].round(7).tolist() for a, b in pairwise(gaps)]
        found.setdefault(trace.name, []).extend(own)
    return found


def symbols(figure, name):
    (trace,) = figure.select_traces({"name": name})
    return np.column_stack([trace.x, trace.y]).round(7).tolist()


def values(steps, digits=0):
    steps = np.array(steps, float)
    return np.where(np.isnan(steps), np.nan, np.nancumsum(steps) / 10**digits)


def test_cables_follow_their_routes_in_the_colour_of_their_result(placed):
    figure = placed.plot("town", kind="network")
    lines = drawn(figure)
    assert lines["Over 100%"] == [
        [[5.008, 52.003], [5.010, 52.003]],
        [[5.010, 52.003], [5.012, 52.003]],
    ]
    route = [[5.004, 52], [5.004, 52], [5.004, 52.003], [5.007, 52.003], [5.007, 52.003]]
    assert route in lines["Up to 50%"]
    assert sum(map(len, lines.values())) == len(placed.branches())
    assert symbols(figure, "Open point") == [[5.0137, 51.997]]
    assert symbols(figure, "Source") == [[4.998, 52]]
    assert len(symbols(figure, "Transformer")) == 4
    assert placed.buses().query("voltage_pu < 0.95").bus_id.tolist() == [f"heavy {n}" for n in "23"]
    low = drawn(placed.plot("town", kind="network-voltage"))["0.9 to 0.95 p.u."]
    assert [end for _, end in low] == [[5.012, 52.003], [5.014, 52.003]]


def test_a_plot_closes_in_on_an_id_or_a_zone(placed, results):
    assert symbols(placed.plot("town", find="usual house"), "usual house") == [[5.012, 52]]
    west, east = placed.plot(transformer="heavy", kind="network").layout.xaxis.range
    assert 5.007 < west < 5.008 < 5.014 < east < 5.015
    assert list(drawn(results.plot(COLLAPSING, kind="network"))) == ["Not solved"]
    assert "<b " not in "".join(results.plot(MARKUP, kind="network").data[1].text)
    for options, message in (
        ({"substation": "town", "find": "nothing"}, "no bus, branch or customer 'nothing'"),
        ({"substation": "town", "find": "bar", "kind": "voltage"}, "cannot find"),
        ({"kind": "network"}, "one substation"),
    ):
        with pytest.raises(InputError, match=message):
            placed.plot(**options)


def test_without_coordinates_it_is_a_schematic(tmp_path):
    figure = solved(tmp_path, town(places=False)).plot("town", kind="network")
    assert "schematic" in figure.layout.title.subtitle.text
    lines = [line for own in drawn(figure).values() for line in own]
    assert all(a[0] == b[0] or a[1] == b[1] for line in lines for a, b in pairwise(line))
    assert symbols(figure, "Source") == [[0, 0]]
    assert sorted(symbols(figure, "Transformer")) == [[0.5, 0], [4.5, -2], [4.5, -1], [4.5, 0]]


def test_a_bus_without_coordinates_stands_at_its_neighbour(tmp_path):
    tables = town()
    del tables["buses"][0]["longitude"], tables["buses"][0]["latitude"]
    tables["lines"][0]["route_wkt"] = "LINESTRING (155000 463000, 155100 463000)"
    figure = solved(tmp_path, tables).plot("town", kind="network")
    assert symbols(figure, "Source") == [[5, 52]]
    assert "1 bus" in (subtitle := figure.layout.title.subtitle.text)
    assert "1 line" in subtitle


@pytest.mark.parametrize("seed", range(4))
def test_a_diagram_gives_each_subtree_rows_of_its_own(seed):
    rng = np.random.default_rng(seed)
    ends = rng.integers(60, size=(55 + 10 * seed, 2))
    parent = spanning_forest(ends, np.ones(len(ends)), np.array([7]), 60)
    rows, behind = diagram_rows(parent), [set() for _ in parent]
    for node in range(60):
        way = [node]
        while parent[way[-1]] != way[-1]:
            way.append(parent[way[-1]])
        assert depths(parent)[node] == len(way) - 1
        for above in way:
            behind[above].add(node)
    leaves = [node for node in range(60) if behind[node] == {node}]
    assert parent[7] == 7
    assert sorted(rows[leaves]) == list(range(len(leaves)))
    for node, nodes in enumerate(behind):
        own = sorted(rows[list(nodes.intersection(leaves))])
        assert own == list(range(int(rows[node]), int(rows[node]) + len(own)))


def test_the_report_has_every_asset_of_tied_substations_with_its_result(tmp_path):
    results = solved(tmp_path, random_tables(0))
    found = networks(report(results, tmp_path / "r.html"))
    for number, name in enumerate(sorted(results.substations()["substation_id"].dropna()), 1):
        network = found[f"0-{number}"]
        bus_ids, branch_ids, load_ids = network["ids"]
        voltage = dict(zip(bus_ids, values(network["buses"]["voltage"], 4), strict=True))
        buses, branches = results.buses(name), results.branches(name)
        np.testing.assert_allclose(buses.bus_id.map(voltage), buses.voltage_pu, atol=5.1e-5)
        loading = dict(zip(branch_ids, values(network["branches"]["loading"], 1), strict=True))
        np.testing.assert_allclose(
            branches.branch_id.map(loading), branches.loading_percent, atol=0.051
        )
        assert Counter(load_ids) == Counter(results.customers(name).load_id)


def test_an_outline_hides_no_problem(placed, growing_town, tmp_path, monkeypatch):
    smaller = packing._ever_smaller
    monkeypatch.setattr(packing, "_ever_smaller", lambda whole: [*smaller(whole)][-1:])
    (network,) = networks(report(placed, tmp_path / "r.html")).values()
    bus_ids, names, _ = network["ids"]
    columns = {name: values(steps) for name, steps in network["branches"].items()}
    rows = {n: {c: v[at] for c, v in columns.items()} for at, n in enumerate(names)}
    assert set(names) == {"main", "trunk 2", "light", "usual", "heavy"} | {
        f"to {name}" for name in ("light", "usual", "heavy")
    }
    assert [bus_ids[int(rows["trunk 2"][end])] for end in ("start", "end")] == ["bar", "fork"]
    assert (rows["trunk 2"]["merged"], rows["heavy"]["merged"]) == (2, 4)
    summary = placed.summary()
    assert rows["heavy"]["loading"] / 10 == pytest.approx(summary["max_loading_percent"], abs=0.05)
    assert rows["heavy"]["voltage"] / 1e4 == pytest.approx(summary["min_voltage_pu"], abs=5e-5)
    network = networks(report(growing_town, tmp_path / "r.html"))["0-0"]
    shades = dict(zip(network["ids"][1], values(network["shades"]["loading"]), strict=True))
    assert [name for name, shade in shades.items() if shade == 2] == ["heavy"]


def test_a_network_keeps_to_its_share_and_goes_before_any_page(results, tmp_path, monkeypatch):
    size = report(results, tmp_path / "r.html").stat().st_size
    assert len(networks(tmp_path / "r.html")) == 5
    monkeypatch.setattr(document, "MOST_BYTES", size - 100)
    path = report(results, tmp_path / "r.html")
    assert (len(networks(path)), len(pages(path))) == (4, 6)
    assert "0-1" not in networks(path)
    monkeypatch.setattr(Allowance, "network_bytes", lambda self, buses: 100)
    assert not networks(report(results, tmp_path / "r.html"))
