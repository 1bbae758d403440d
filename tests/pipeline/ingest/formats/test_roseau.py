"""Roseau Load Flow networks, against a dense solution of that format's published equations."""

import json
import sys

import numpy as np
import pytest
from feederflow.data_schemas.errors import InputError
from feederflow.data_schemas.validation import load_grid
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu
from support.foreign_files import saved
from support.opendss_peer import our_voltages, solved
from support.sources import validated

TURN = np.exp(-2j * np.pi / 3 * np.arange(3))
ONE, NEXT = np.eye(3), np.roll(np.eye(3), 1, axis=1)


def pairs(values):
    return np.stack([np.real(values), np.imag(values)], axis=-1).tolist()


def planes(matrix):
    return [matrix.real.tolist(), matrix.imag.tolist()]


def network():
    def element(name, bus, phases, kind, **values):
        values = {key: pairs(each) for key, each in values.items()}
        return {"id": name, "bus": bus, "phases": phases, "type": kind} | values

    def line(name, start, end, phases, km):
        ends = {"bus1": start, "bus2": end, "phases": phases}
        return {"id": name, "params_id": phases, "length": km, "max_loading": 0.8} | ends

    def kind(phases):
        size = len(phases)
        z = np.diag(0.2 + 0.1j + 0.05 * np.arange(size)) + 0.2j
        y = (2e-5 + 3e-4j) * np.eye(size) - 4e-5j
        return {"id": phases, "z_line": planes(z), "y_shunt": planes(y), "ampacities": [200] * size}

    def earthing(name, kind, target, z_ohm):
        contact = {"element": {"id": target, "type": kind}, "phase": "n", "side": None}
        return {"id": name, "ground": "g", "impedance": pairs(z_ohm)} | contact

    return {
        "version": 5,
        "is_multiphase": True,
        "crs": {"data": "EPSG:4326"},
        "grounds": [{"id": "g"}],
        "potential_refs": [{"id": "p", "ground": "g"}],
        "buses": [
            {"id": 1, "phases": "abc", "geometry": {"type": "Point", "coordinates": [1.1, 49.9]}},
            {"id": 2, "phases": "abc", "nominal_voltage": 20e3},
            *({"id": name, "phases": "abcn"} for name in ("kiosk", "street")),
            {"id": "farm", "phases": "can"},
        ],
        "lines": [
            line("mv", 1, 2, "abc", 4),
            line("lv", "kiosk", "street", "abcn", 0.3),
            line("spur", "street", "farm", "can", 0.2),
        ],
        "lines_params": [kind(phases) for phases in ("abc", "abcn", "can")],
        "transformers": [
            {"id": "t", "bus_hv": 2, "bus_lv": "kiosk", "params_id": "tp", "tap": 1.025}
            | {"phases_hv": "abc", "phases_lv": "abcn"}
        ],
        "transformers_params": [
            {"id": "tp", "vg": "Dyn11", "sn": 160e3, "uhv": 20e3, "ulv": 410}
            | {"z2": [0.015, 0.04], "ym": [4e-7, -3e-6]}
        ],
        "sources": [element("s", 1, "abcn", "voltage", voltages=11.7e3 * np.exp(0.2j) * TURN)],
        "loads": [
            element("shop", "street", "abcn", "power", powers=[9e3 + 2e3j, 2e3, -4e3]),
            element("pump", "street", "abc", "current", currents=[8 - 2j, 3, 5 - 1j]),
            element("oven", "farm", "can", "impedance", impedances=[12 + 1j, 30]),
            element("weld", "farm", "ca", "power", powers=[3e3 + 1e3j]),
            element("kiln", "street", "abcn", "impedance", impedances=[10, 20, 40 + 9j])
            | {"connect_neutral": False},
        ],
        "ground_connections": [earthing(1, "source", "s", 0), earthing(2, "bus", "kiosk", 3 + 1j)],
    }


def nodal_solution(data):
    """Solve a network with Dyn11 transformers and one earthed source, in volts and amperes."""
    number, entries = {}, []

    def nodes(item, phases, key="bus"):
        floats = item.get("connect_neutral") is False
        owners = [item["id"] if floats and phase == "n" else str(item[key]) for phase in phases]
        return [number.setdefault(node, len(number)) for node in zip(owners, phases, strict=True)]

    def stamp(at, matrix):
        entries.append((np.repeat(at, len(at)), np.tile(at, len(at)), np.ravel(matrix)))

    def complexes(values):
        return np.array(values) @ [1, 1j]

    types = {kind["id"]: kind for kind in data["lines_params"] + data["transformers_params"]}
    for line in data["lines"]:
        z, y = (
            np.tensordot([1, 1j], types[line["params_id"]][key], 1) * line["length"]
            for key in ("z_line", "y_shunt")
        )
        at = nodes(line, line["phases"], "bus1") + nodes(line, line["phases"], "bus2")
        stamp(at, np.kron([[1, -1], [-1, 1]], np.linalg.inv(z)) + np.kron(np.eye(2), y / 2))
    for unit in data["transformers"]:
        kind = types[unit["params_id"]]
        high = np.hstack([ONE - NEXT, np.zeros((3, 4))])
        low = np.hstack([0 * ONE, ONE, -np.ones((3, 1))])
        drop = low - unit["tap"] * kind["ulv"] / kind["uhv"] / 3**0.5 * high
        matrix = drop.T @ drop / complexes(kind["z2"]) + high.T @ high * complexes(kind["ym"])
        stamp(nodes(unit, "abc", "bus_hv") + nodes(unit, "abcn", "bus_lv"), matrix)
    for contact in data["ground_connections"]:
        if contact["element"]["type"] == "bus":
            z_ohm = complexes(contact["impedance"]) or 1e-9
            stamp(nodes(contact["element"], "n", "id"), [1 / z_ohm])
    (source,) = data["sources"]
    held = nodes(source, "abc")
    stamp(held, 1e9 * ONE)
    legs = []
    for load in data["loads"]:
        at, values = nodes(load, load["phases"]), complexes(load[load["type"] + "s"])
        backs = at[-1:] * 3 if load["phases"].endswith("n") else at[1:] + at[:1]
        for start, back, value in zip(at, backs, values, strict=False):
            if load["type"] == "impedance":
                stamp([start, back], np.array([[1, -1], [-1, 1]]) / value)
            else:
                legs.append((start, back, value, load["type"] == "power"))
    rows, columns, siemens = map(np.concatenate, zip(*entries, strict=True))
    factors = splu(coo_array((siemens, (rows, columns))).tocsc())
    start, back, value, is_power = map(np.array, zip(*legs, strict=True))
    drawn = np.zeros(len(legs))
    for _ in range(40):
        amperes = np.zeros(len(number), complex)
        amperes[held] = 1e9 * complexes(source["voltages"])
        np.add.at(amperes, np.append(start, back), np.append(-drawn, drawn))
        volts = factors.solve(amperes)
        across = volts[start] - volts[back]
        drawn = np.where(is_power, np.conj(value / across), value * across / abs(across))
    return {(bus, "abcn".index(phase) + 1): volts[at] for (bus, phase), at in number.items()}


def assert_solves_alike(path):
    data = json.loads(path.read_text())
    ours, buses = our_voltages(solved(path)), {str(bus["id"]) for bus in data["buses"]}
    expected = {node: v for node, v in nodal_solution(data).items() if node[0] in buses}
    assert [ours[node] for node in expected] == pytest.approx(
        list(expected.values()), rel=1e-7, abs=1e-4
    )


def test_every_kind_of_load_and_line(tmp_path):
    assert_solves_alike(saved(tmp_path, network()))


def test_the_french_grids(reference):
    paths = sorted((reference / "real/france-mv-lv").glob("*.json"))
    assert len(paths) == 8
    for path in paths:
        assert_solves_alike(path)


def test_voltages_places_and_ratings(tmp_path):
    grid = load_grid(saved(tmp_path, network()))
    assert grid["buses"]["nominal_kv"].tolist() == [20, 20, 0.41, 0.41, 0.41]
    assert (grid["buses"]["longitude"][0], grid["buses"]["latitude"][0]) == (1.1, 49.9)
    assert grid["lines"]["rating_a"].tolist() == [160] * 3


def test_a_line_with_bends_keeps_its_route(tmp_path):
    data, points = network(), [[1.1, 49.9], [1.2, 49.9], [1.2, 50]]
    for line, route in zip(data["lines"], (points, points[:2], "unknown"), strict=True):
        line["geometry"] = {"type": "LineString", "coordinates": route}
    route = "LINESTRING (1.1000000 49.9000000, 1.2000000 49.9000000, 1.2000000 50.0000000)"
    lines = load_grid(saved(tmp_path, data))["lines"]
    assert lines.strings("route_wkt").tolist() == [route, "", ""]


def test_a_delta_source_gives_the_same_voltages_between_phases(tmp_path):
    data = network()
    star = our_voltages(solved(saved(tmp_path, data)))
    volts = np.array(data["sources"][0]["voltages"]) @ [1, 1j]
    data["sources"][0] |= {"phases": "abc", "voltages": pairs((ONE - NEXT) @ volts)}
    del data["ground_connections"][0]
    delta = our_voltages(solved(saved(tmp_path, data), tolerance=1e-8))
    assert delta["2", 1] - delta["2", 2] == pytest.approx(star["2", 1] - star["2", 2], rel=1e-5)


@pytest.mark.parametrize(("group", "phases"), [("Ii0", "an"), ("Ii6", "an"), ("Iii0", "abn")])
def test_single_phase_transformers_by_their_closed_form(tmp_path, group, phases):
    data, z_2, z_load = network(), 0.02 + 0.05j, 1.5
    data["buses"][2:] = [{"id": "kiosk", "phases": phases}]
    data["lines"][0]["length"] = 0
    del data["lines"][1:]
    data["transformers"][0] |= {"phases_hv": "bc", "phases_lv": phases}
    data["transformers_params"][0] |= {"vg": group, "ulv": 230, "z2": pairs(z_2)}
    load = {"bus": "kiosk", "phases": "an", "type": "impedance", "impedances": [[z_load, 0]]}
    data["loads"] = [{"id": 1} | load]
    volts = our_voltages(solved(saved(tmp_path, data)))
    share, sign = 1 / (len(phases) - 1), -1 if group == "Ii6" else 1
    open_v = sign * share * 1.025 * 230 / 20e3 * (volts["2", 2] - volts["2", 3])
    assert volts["kiosk", 1] == pytest.approx(open_v * z_load / (z_load + share * z_2), rel=1e-6)


def test_a_switch_in_one_phase_leaves_the_others_open(tmp_path):
    data = network()
    data["buses"].append({"id": "shed", "phases": "abcn"})
    data["switches"] = [{"id": 1, "bus1": "street", "bus2": "shed", "phases": "bn", "closed": True}]
    # Such a switch has the least impedance, whose rounding errors are about 1e-10 p.u.
    volts = our_voltages(solved(saved(tmp_path, data), tolerance=1e-8))
    assert volts["shed", 2] == pytest.approx(volts["street", 2])
    assert np.isnan(volts.get(("shed", 1), np.nan))


FOLLOWING = [{"control_p": {"type": "constant"}, "control_q": {"type": "q_u"}}]


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("", {"version": 3}, "is not in version 5"),
        ("", {"is_multiphase": False}, "single-phase equivalent"),
        ("", {"short_circuits": [{}]}, "short circuits"),
        ("", {"regulators": [{}]}, "'regulators', which is not modelled"),
        ("", {"grounds": [{"id": "g"}, {"id": "h"}]}, "'h' is one of several grounds"),
        ("", {"loads": 5}, "not a list of objects"),
        ("loads", {"flexible_params": FOLLOWING}, "loads, row 1, column flexible_params"),
        ("loads", {"powers": [[1, 2]]}, "is not 3 × 2 numbers"),
        ("loads", {"bus": "farm"}, "are not all on bus farm"),
        ("loads", {"id": "pump"}, "row 2, column id: 'pump' is used twice"),
        ("lines", {"bus2": 9}, "column bus2: '9' is not in buses"),
        ("lines", {"bus2": 2.0**53}, "column bus2: .* too long to keep all its digits"),
        ("lines", {"length": "far"}, "'far' is not a number"),
        ("sources", {"voltages": pairs([1, 2, 3] * TURN)}, "are unbalanced"),
        ("transformers_params", {"vg": "Dx"}, "'Dx' is not a vector group"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(tmp_path, name, change, message):
    data = network()
    (data[name][0] if name else data).update(change)
    with pytest.raises(InputError, match=message):
        load_grid(saved(tmp_path, data))


def test_any_value_of_a_wrong_kind_gives_an_input_error_or_a_grid(tmp_path):
    from feederflow.data_schemas.formats import roseau

    refused = 0
    for name, items in network().items():
        for key in items[0] if isinstance(items, list) else ():
            for wrong in (None, "x", [], {}, 0, -1, 1e308, [[1], 2]):
                data = network()
                data[name][0][key] = wrong
                try:
                    roseau.read(saved(tmp_path, data))
                except InputError:
                    refused += 1
    assert refused > 250


def test_long_ids_keep_their_digits_and_whole_ones_lose_their_point(tmp_path):
    data = network()
    data["lines"][0] |= {"id": 2**53 + 1, "bus2": 2.0}
    lines = load_grid(saved(tmp_path, data))["lines"]
    assert (lines.ids[0].as_py(), lines["to_bus"][0]) == ("9007199254740993", 1)


def placed(tmp_path, crs, point=(1.1, 49.9)):
    data = network() | {"crs": {"data": crs, "normalize": False}}
    data["buses"][0]["geometry"]["coordinates"] = list(point)
    result = validated(saved(tmp_path, data))
    buses = result.grid["buses"]
    return [buses["longitude"][0], buses["latitude"][0]], [str(f) for f in result.findings]


@pytest.mark.parametrize("version", ["WKT2_2019", "WKT2_2015", "WKT1_GDAL", "WKT1_ESRI"])
def test_coordinates_under_a_crs_in_wkt(tmp_path, version):
    crs = pytest.importorskip("pyproj").CRS
    assert placed(tmp_path, crs(4326).to_wkt(version)) == ([1.1, 49.9], [])
    # Lambert-93 is defined to have this point at 3° east and 46.5° north.
    degrees, findings = placed(tmp_path, crs(2154).to_wkt(version), (700e3, 6600e3))
    assert (degrees, findings) == (pytest.approx([3, 46.5]), [])


def test_only_another_crs_than_wgs_84_needs_pyproj(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyproj", None)
    for crs in (4326, "epsg:4326", "OGC:CRS84", 'GEOGCRS["WGS 84",ID["EPSG",4326]]'):
        assert placed(tmp_path, crs) == ([1.1, 49.9], [])
    degrees, (warning,) = placed(tmp_path, 'PROJCRS["WGS 84 / UTM zone 31N"]')
    assert np.isnan(degrees).all()
    assert "feederflow[geo]" in warning


@pytest.mark.parametrize("crs", [None, "the usual", [1]])
def test_coordinates_that_are_left_out_get_a_warning(tmp_path, crs):
    degrees, (warning,) = placed(tmp_path, crs)
    assert np.isnan(degrees).all()
    assert "so the buses have no position" in warning


@pytest.mark.parametrize(
    ("name", "change", "named"),
    [
        ("transformers", {"max_loading": 1.0, "geometry": {"type": "Point"}}, None),
        ("buses", {"min_voltage_level": 0.95, "results": {"potentials": []}, "new": None}, None),
        ("transformers", {"max_loading": 1.2}, "max_loading"),
        ("potential_refs", {"ground": None, "bus": 1}, "bus"),
        ("lines", {"in_service": False}, "in_service"),
        ("sources", {"type": "current"}, "type"),
        ("lines_params", {"temperature": 70}, "temperature"),
    ],
)
def test_a_key_that_is_not_followed_is_named(tmp_path, name, change, named):
    data = network()
    data[name][0].update(change)
    found = [(f.severity, f.row, f.column) for f in validated(saved(tmp_path, data)).findings]
    assert found == ([("warning", 1, named)] if named else [])


def test_the_tests_of_a_transformer_count_before_its_impedances(tmp_path):
    data = network()
    data["transformers"][0]["tap"] = 1
    data["transformers_params"][0] |= {"p0": 300, "i0": 0.02, "psc": 2e3, "vsc": 0.06}
    unit = load_grid(saved(tmp_path, data))["transformers"]
    names = "no_load_loss_kw", "no_load_current_percent", "load_loss_kw", "uk_percent"
    assert [unit[name][0] for name in names] == pytest.approx([0.3, 2, 2, 6])
