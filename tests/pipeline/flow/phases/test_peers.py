"""Generated grids against power-grid-model and OpenDSS, and transformers against the thesis."""

import re

import numpy as np
import pytest
from support.phase_grids import load, solve, station, unbalanced_tables, volts

WINDINGS = {"y": 0, "yn": 1, "d": 2, "z": 3, "zn": 4}
LOAD_TYPES = {"power": 0, "impedance": 1, "current": 2}


def power_grid_model(tables):
    """Return {(bus, phase): volts} and {branch: the larger current of each phase}."""
    pgm = pytest.importorskip("power_grid_model")
    node = {row["bus_id"]: k for k, row in enumerate(tables["buses"])}
    kv = {row["bus_id"]: row["nominal_kv"] for row in tables["buses"]}
    kinds, names = {}, {}

    def add(kind, name, **values):
        names[len(names)] = name
        kinds.setdefault(kind, []).append({"id": len(names) - 1} | values)

    def ends(start, end, first=1, second=1):
        return {
            "from_node": node[start],
            "to_node": node[end],
            "from_status": first,
            "to_status": second,
        }

    for bus in node:
        add("node", bus, u_rated=1e3 * kv[bus])
    for row in tables["sources"]:
        strength = {
            "sk": 1e6 * row.get("short_circuit_mva", 1e14),
            "z01_ratio": row.get("z0_z1_ratio", 1),
        }
        add(
            "source",
            "",
            node=node[row["bus_id"]],
            status=1,
            u_ref=row.get("voltage_pu", 1),
            **strength,
        )
    for row in tables["lines"]:
        km, on = row["length_km"], row.get("in_service", True)
        ohm = {f"{p}{s or 1}": km * row[f"{p}{s}_ohm_per_km"] for p in "rx" for s in ("", "0")}
        farad = {f"c{s or 1}": 1e-9 * km * row.get(f"c{s}_nf_per_km", 0) for s in ("", "0")}
        where = ends(row["from_bus"], row["to_bus"], on and row.get("from_closed", True), on)
        add("line", row["line_id"], **where, **ohm, **farad, tan1=0, tan0=0)
    for row in tables.get("switches", []):
        add("link", row["switch_id"], **ends(row["from_bus"], row["to_bus"], *[row["closed"]] * 2))
    for row in tables["transformers"]:
        high, low, clock = re.fullmatch(
            r"(d|yn?|zn?)(d|yn?|zn?)(\d+)", row["vector_group"].lower()
        ).groups()
        p0_w, sn_va = 1e3 * row.get("no_load_loss_kw", 0), 1e3 * row["rating_kva"]
        add(
            "transformer",
            row["transformer_id"],
            **ends(row["hv_bus"], row["lv_bus"]),
            **{
                "u1": 1e3 * row["hv_kv"],
                "u2": 1e3 * row["lv_kv"],
                "sn": sn_va,
                "p0": p0_w,
                "i0": p0_w / sn_va,
            },
            **{"uk": row["uk_percent"] / 100, "pk": 1e3 * row["load_loss_kw"], "clock": int(clock)},
            **{"winding_from": WINDINGS[high], "winding_to": WINDINGS[low], "tap_side": 0},
            **{"tap_pos": row.get("tap_position", 0), "tap_min": -9, "tap_max": 9, "tap_nom": 0},
            tap_size=10 * row["hv_kv"] * row.get("tap_step_percent", 0),
            r_grounding_to=row.get("lv_earthing_r_ohm", 0),
            x_grounding_from=row.get("hv_earthing_x_ohm", 0),
            p0_zero_sequence=p0_w,
            i0_zero_sequence=row.get("no_load_current_zero_percent", np.nan) / 100,
        )
    for table, kind in (("loads", "asym_load"), ("generators", "asym_gen")):
        for row in tables.get(table, []):
            on = np.array([phase in row["phase"] for phase in "abc"]) / len(row["phase"])
            powers = {
                "p_specified": 1e3 * row["p_kw"] * on,
                "q_specified": 1e3 * row.get("q_kvar", 0) * on,
            }
            add(
                kind,
                "",
                node=node[row["bus_id"]],
                status=1,
                type=LOAD_TYPES[row.get("model", "power")],
                **powers,
            )
    for row in tables.get("shunts", []):
        b = -row["q_kvar"] / 1e3 / kv[row["bus_id"]] ** 2
        add("shunt", "", node=node[row["bus_id"]], status=1, g1=0, b1=b, g0=0, b0=b)

    data = {kind: pgm.initialize_array("input", kind, len(rows)) for kind, rows in kinds.items()}
    for kind, rows in kinds.items():
        for name in rows[0]:
            data[kind][name] = [row[name] for row in rows]
    out = pgm.PowerGridModel(data).calculate_power_flow(symmetric=False, error_tolerance=1e-6)
    nodes = out["node"][out["node"]["energized"] == 1]
    phasors = nodes["u"] * np.exp(1j * nodes["u_angle"])
    return (
        {
            (names[k], p): v
            for k, row in zip(nodes["id"], phasors, strict=True)
            for p, v in zip("abc", row, strict=True)
        },
        {
            names[row["id"]]: np.maximum(row["i_from"], row["i_to"])
            for row in out["line"]
            if row["energized"]
        },
    )


def assert_agrees(tables):
    flow, (expected_v, expected_a) = solve(tables), power_grid_model(tables)
    found = {key: v for key, v in volts(flow).items() if not np.isnan(v)}
    assert found == pytest.approx(expected_v, rel=2e-6)
    amperes = np.column_stack([flow.conductor_currents_a(slot)[0] for slot in range(3)])
    found = dict(zip(flow.prepared.grid["lines"].strings("line_id"), amperes, strict=False))
    for name, expected in expected_a.items():
        assert found[name] == pytest.approx(expected, abs=2e-2), name


@pytest.mark.parametrize("seed", range(5))
def test_random_grids_agree_with_power_grid_model(seed):
    assert_agrees(unbalanced_tables(seed, neutral=False))


@pytest.mark.parametrize(
    "group", ["Dyn1", "Dyn5", "Dyn11", "YNyn0", "YNyn2", "YNyn4", "YNyn6", "Yzn5", "Dzn0", "Yyn0"]
)
def test_vector_groups_taps_and_earthing_agree_with_power_grid_model(group):
    more = {"tap_position": 2, "tap_step_percent": 2.5, "lv_earthing_r_ohm": 0.02}
    more |= {"hv_earthing_x_ohm": 15, "no_load_loss_kw": 0.5}
    more |= {"no_load_current_zero_percent": 200} if group == "Yyn0" else {}
    loads = load("A", "H", 20, "a"), load("B", "T", 8, "b", q_kvar=4), load("C", "M", 300, "c")
    assert_agrees(station(group, *loads, **more))


Y_1 = np.eye(3)
Y_2 = Y_1 - 1 / 3
Y_3 = (np.roll(Y_1, 1, axis=1) - Y_1) / np.sqrt(3)
# Sereeter's Table 3.2: primary, secondary and mutual admittances.
TABLE = {
    "YNyn0": (Y_1, Y_1, -Y_1),
    "YNy0": (Y_2, Y_2, -Y_2),
    "YNd1": (Y_1, Y_2, Y_3),
    "Yyn0": (Y_2, Y_2, -Y_2),
    "Yy0": (Y_2, Y_2, -Y_2),
    "Yd1": (Y_2, Y_2, Y_3),
    "Dyn11": (Y_2, Y_1, Y_3.T),
    "Dy11": (Y_2, Y_2, Y_3.T),
    "Dd0": (Y_2, Y_2, -Y_2),
}


@pytest.mark.parametrize("group", TABLE)
def test_the_nine_connections_have_the_published_matrices(group):
    taps = {"tap_position": 2, "tap_step_percent": 2.5, "no_load_current_zero_percent": 0}
    network = solve(station(group, **taps)).model.network
    (unit,) = (each for each in network.elements if each.split == 4)
    primary, secondary, mutual = TABLE[group]
    y_pu = 0.4 / (0.01 + 1j * np.sqrt(0.04**2 - 0.01**2))
    expected = y_pu * np.block([[primary / 1.05**2, mutual / 1.05], [mutual.T / 1.05, secondary]])
    phases = [0, 1, 2, 4, 5, 6]
    np.testing.assert_allclose(unit.y_pu[0][np.ix_(phases, phases)], expected, atol=1e-12)


def test_four_coupled_wires_with_electrodes_agree_with_opendss():
    dss = pytest.importorskip("opendssdirect").dss.NewContext()
    r = ".25|.05 .25|.05 .05 .25|.05 .05 .05 .4"
    x = ".75|.68 .75|.66 .68 .75|.67 .66 .68 .78"
    loads = load("A", "H", 30, "a"), load("B", "H", 12, "bc", connection="delta", q_kvar=5)
    tables = station("Dyn1", *loads, lv_earthing_r_ohm=2)
    tables["lines"][1] |= {"r_matrix_ohm_per_km": r, "x_matrix_ohm_per_km": x}
    tables["earthings"] = [{"earthing_id": "E", "bus_id": "H", "r_ohm": 5}]
    tables["shunts"] = [{"shunt_id": "K", "bus_id": "H", "q_kvar": -9, "phase": "c"}]
    dss.Text.Commands(f"""
        set defaultbasefrequency=50
        new circuit.c bus1=s basekv=10 mvasc3=1e9 mvasc1=1e9
        new line.mv bus1=s bus2=m length=5 r1=.2 x1=.1 r0=.7 x0=.4 c1=0 c0=0
        new transformer.t buses=[m t.1.2.3.4] conns=[delta wye] kvs=[10 .4] kvas=[400 400]
        ~ xhl={15**0.5} %loadloss=1 ppm=0
        new reactor.star phases=1 bus1=t.4 bus2=t.0 r=2 x=0
        new reactor.e phases=1 bus1=h.4 bus2=h.0 r=5 x=0
        new line.lv phases=4 bus1=t.1.2.3.4 bus2=h.1.2.3.4 length=.2 rmatrix=[{r}] xmatrix=[{x}]
        ~ cmatrix=[0|0 0|0 0 0|0 0 0 0]
        new load.a phases=1 bus1=h.1.4 kv=.23 kw=30 kvar=0 vminpu=.5
        new load.b phases=1 bus1=h.2.3 conn=delta kv=.4 kw=12 kvar=5 vminpu=.5
        new capacitor.k phases=1 bus1=h.3 bus2=h.4 kv={0.4 / 3**0.5} kvar=9
        set tolerance=1e-10 maxiterations=100
        solve""")
    expected = {
        (name[0].upper(), "gabcn"[int(name[2])]): v
        for name, v in zip(
            dss.Circuit.AllNodeNames(),
            np.array(dss.Circuit.AllBusVolts()).view(complex),
            strict=True,
        )
    }
    assert abs(expected["H", "n"]) > 5
    assert volts(solve(tables)) == pytest.approx(expected, abs=1e-3)
