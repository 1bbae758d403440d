"""Our load flow of a power-grid-model dataset, in the terms of that tool's output."""

import copy
import json
import os
import re

import numpy as np
from feederflow.kernels.flows import link_currents_pu
from feederflow.kernels.linear_solvers import SolverOptions
from feederflow.kernels.phases.elements import from_sequences
from feederflow.kernels.phases.flows import terminal_currents_pu
from feederflow.pipeline.model.kinds import branch_slices

PHASE_AMPERES = 1 / np.sqrt(3)
EXPONENTS = {0: 0, 1: 2, 2: 1}


def sym_output(data, flow):
    """Return the attributes of each component by its id, which is unique over all of them."""
    grid = flow.prepared.grid
    v_pu = np.nan_to_num(flow.v_pu)
    volts = 1e3 * flow.prepared.model.nominal_kv
    row_of = {int(name): row for row, name in enumerate(grid["buses"].ids.to_pylist())}
    out, leaving_va = {}, np.zeros(len(v_pu), complex)

    def terminal(bus, va, suffix=""):
        amperes = abs(va) * PHASE_AMPERES / abs(v_pu[bus] * volts[bus]) if v_pu[bus] else 0
        values = {"p": va.real, "q": va.imag, "s": abs(va), "i": amperes}
        return {name + suffix: value for name, value in values.items()}

    ends = _currents_by_end(flow)
    for kind in (
        "line",
        "asym_line",
        "link",
        "generic_branch",
        "transformer",
        "three_winding_transformer",
    ):
        for row in data.get(kind, []):
            sides = ("1", "2", "3") if "node_1" in row else ("from", "to")
            currents = ends[row["id"]][
                :: -1 if "to_node" in row and row.get("u1", 0) < row.get("u2", 0) else 1
            ]
            result = out[row["id"]] = {"energized": int(not np.isnan(currents).all())}
            for side, i_pu in zip(sides, np.nan_to_num(currents), strict=True):
                bus = row_of[row.get(f"node_{side}", row.get(f"{side}_node"))]
                closed = row.get(f"status_{side}", row.get(f"{side}_status"))
                va = 1e6 * v_pu[bus] * np.conj(i_pu) * closed
                leaving_va[bus] += va
                # A link that is closed at one end is an open switch to us.
                result["energized"] |= kind == "link" and bool(closed and v_pu[bus])
                result |= terminal(bus, va, f"_{side}")
            result["loading"] = (
                max(
                    result[f"s_{side}"] / row.get("sn", row.get(f"sn_{side}", np.inf))
                    + result[f"i_{side}"] / row.get("i_n", np.inf)
                    for side in sides
                )
                if "i_n" in row or kind != "line"
                else np.nan
            )

    def appliance(row, va):
        bus = row_of[row["node"]]
        on = bool(row["status"] and v_pu[bus])
        va = complex(va * on)
        pf = va.real / abs(va) if abs(va) > 1e-2 else 0
        out[row["id"]] = terminal(bus, va) | {"energized": int(on), "pf": pf}
        return bus, va

    for row in data.get("shunt", []):
        u = abs(v_pu * volts)[row_of[row["node"]]]
        bus, va = appliance(row, complex(row["g1"], -row["b1"]) * u**2)
        leaving_va[bus] += va
    supplied_va, held = leaving_va.copy(), _held_reactive_power(flow)
    for kind, sign in (("sym_load", -1), ("asym_load", -1), ("sym_gen", 1), ("asym_gen", 1)):
        for row in data.get(kind, []):
            va = np.sum(row["p_specified"]) + 1j * np.sum(row.get("q_specified") or 0)
            va *= abs(v_pu[row_of[row["node"]]]) ** EXPONENTS[row["type"]]
            bus, va = appliance(row, complex(va.real, sign * held.get(row["id"], sign * va.imag)))
            supplied_va[bus] -= sign * va
    injected_va = leaving_va - supplied_va
    for row in data["source"]:
        bus = row_of[row["node"]]
        beside = [s for s in data["source"] if s["node"] == row["node"] and s["status"]] or [row]
        y_all = sum(map(_source_admittance, beside))
        v_open = sum(_source_admittance(s) / y_all * _source_voltage(s) for s in beside)
        own = _source_admittance(row)
        circulating = v_pu[bus] * np.conj(own * (_source_voltage(row) - v_open))
        differ = len({_source_voltage(s) for s in beside}) > 1
        share = supplied_va[bus] * np.conj(own / y_all) + differ * circulating
        injected_va[bus] += appliance(row, share)[1]
    for number, bus in row_of.items():
        v = v_pu[bus]
        out[number] = terminal(bus, injected_va[bus]) | {"energized": int(v != 0), "u_pu": abs(v)}
        out[number] |= {"u": abs(v) * volts[bus], "u_angle": np.angle(v)}
    return out | _regulators(data, flow, held)


def asym_output(data, flow):
    """Return each phase's voltage at the nodes, and its flow at both ends of the branches."""
    grid, network = flow.prepared.grid, flow.model.network
    v_pu, lines = np.nan_to_num(flow.v_pu[0]), network.lines
    volts = 1e3 * PHASE_AMPERES * flow.prepared.model.nominal_kv
    out, buses = {}, list(map(int, grid["buses"].strings("bus_id")))
    for bus, number in enumerate(buses):
        v = v_pu[bus, :3]
        out[number] = {"u_pu": abs(v), "u": abs(v) * volts[bus], "u_angle": np.angle(v)}
        out[number]["energized"] = int(v.any())

    series, shunt = (from_sequences(*y.T[:2]) for y in (lines.y_series_pu, lines.y_shunt_pu))
    ends = np.array([lines.from_bus, lines.to_bus])
    v_ends = v_pu[ends, :3, None]
    i_pu = (series @ (v_ends - v_ends[::-1]) + shunt @ v_ends / 2)[..., 0]
    for group in network.elements:
        if group.branch is not None:
            currents = terminal_currents_pu(group, v_pu.reshape(1, -1))[0]
            i_pu[:, group.branch] = currents[:, :3], currents[:, group.split :][:, :3]
    rows = {row["id"]: row for rows in data.values() for row in rows}
    for table, kind in (("lines", "line"), ("transformers", "transformer")):
        numbers = grid[table].strings(grid[table].schema.key)
        for branch, number in enumerate(map(int, numbers), branch_slices(grid)[kind].start):
            row, result = rows[number], {"energized": int(v_ends[:, branch].any())}
            sides = ("to", "from") if row.get("u1", 0) < row.get("u2", 0) else ("from", "to")
            for side, bus, i in zip(sides, ends[:, branch], i_pu[:, branch], strict=True):
                va = 1e6 / 3 * v_pu[bus, :3] * np.conj(i) * row[f"{side}_status"]
                amperes = 1e6 / 3 * abs(i) / volts[bus] * row[f"{side}_status"]
                values = {"p": va.real, "q": va.imag, "s": abs(va), "i": amperes}
                result |= {f"{name}_{side}": value for name, value in values.items()}
            out[number] = result
    return out


def _source_admittance(source):
    return source.get("sk", 1e10) * np.exp(-1j * np.arctan2(1, source.get("rx_ratio", 0.1)))


def _source_voltage(source):
    return source["u_ref"] * np.exp(1j * source.get("u_ref_angle", 0))


def _end_currents_pu(flow):
    """Results keep only the larger magnitude of a line, which is checked against these here."""
    prepared, flows, branches = flow.prepared, flow.flows, flow.prepared.network.branches
    ends = np.array([branches.from_bus, branches.to_bus])
    v_pu = flow.v_pu[ends]
    i_series_pu = branches.y_series_pu * (v_pu[0] - v_pu[1])
    i_series_pu[prepared.links.edges[:, 0]] += link_currents_pu(
        prepared.links, flows.i_left_pu, SolverOptions()
    )
    i_pu = branches.y_shunt_pu / 2 * v_pu + [i_series_pu, -i_series_pu]
    i_pu[:, branches.plain_count :] = flows.i_ends_pu
    i_pu[:, prepared.dead_branches] = np.nan
    larger_a = np.max(np.abs(i_pu) * prepared.model.base_a[ends], axis=0)
    np.testing.assert_allclose(flows.current_a, larger_a, rtol=1e-9, atol=1e-9)
    return i_pu


def _currents_by_end(flow):
    grid, (i_from_pu, i_to_pu) = flow.prepared.grid, _end_currents_pu(flow)
    where = branch_slices(grid)
    kinds = {"lines": "line", "switches": "switch", "transformers": "transformer"}
    currents = {
        table: [i_from_pu[where[kind]], i_to_pu[where[kind]]]
        for table, kind in (kinds | {"branches": "branch"}).items()
    }
    currents["three_winding_transformers"] = [
        i_from_pu[where[f"winding_{winding}"]] for winding in ("hv", "mv", "lv")
    ]
    return {
        int(name): ends
        for table, columns in currents.items()
        for name, ends in zip(grid[table].ids.to_pylist(), np.transpose(columns), strict=True)
    }


def _held_reactive_power(flow):
    """Return the var that each generator with a held voltage feeds in."""
    grid, controls = flow.prepared.grid, flow.prepared.network.controls
    ids = grid["generators"].ids.to_pylist()
    solved = controls.element[flow.prepared.topology["subsystem"][controls.bus] >= 0]
    return {
        int(ids[element - len(grid["loads"])]): 1e6 * q_pu
        for element, q_pu in zip(solved, flow.solution.q_control_pu, strict=True)
    }


def _regulators(data, flow, held):
    grid, out = flow.prepared.grid, {}
    taps = {
        int(name): position
        for table in (grid["transformers"], grid["three_winding_transformers"])
        for name, position in zip(table.ids.to_pylist(), table["tap_position"], strict=True)
    }
    for row in data.get("transformer_tap_regulator", []):
        position = taps[row["regulated_object"]] if row["status"] else -128
        out[row["id"]] = {"energized": row["status"], "tap_pos": position}
    generators = grid["generators"]
    v_held = dict(
        zip(map(int, generators.ids.to_pylist()), flow.v_pu[generators["bus_id"]], strict=True)
    )
    for row in data.get("voltage_regulator", []):
        q_var = held.get(row["regulated_object"], np.nan)
        at = [np.isclose(q_var, row.get(limit, np.nan)) for limit in ("q_min", "q_max")]
        # A limit counts as violated only when the bus has lost its voltage.
        lost = abs(abs(v_held.get(row["regulated_object"], 0)) - row["u_ref"]) > 1e-8
        out[row["id"]] = {
            "energized": int(q_var == q_var),
            "limit_violated": lost * (at[0] + 2 * at[1]),
        }
    return out


def components(path):
    """Return each scenario of a dataset, with its attributes named and the blank ones left out."""
    document = json.loads(path.read_text())

    def named(kind, row):
        pairs = (
            row.items()
            if isinstance(row, dict)
            else zip(document["attributes"][kind], row, strict=True)
        )
        return {name: value for name, value in pairs if value is not None}

    return [
        {kind: [named(kind, row) for row in rows] for kind, rows in scenario.items()}
        for scenario in (document["data"] if document["is_batch"] else [document["data"]])
    ]


def updated(data, update):
    data = copy.deepcopy(data)
    for kind, changes in update.items():
        by_id = {row["id"]: row for row in data[kind]}
        for place, change in enumerate(changes):
            row = by_id[change["id"]] if "id" in change else data[kind][place]
            for name, value in change.items():
                if isinstance(value, list):
                    value = [
                        old if new is None else new
                        for old, new in zip(row[name], value, strict=True)
                    ]
                row[name] = value
    return data


def scenarios(folder, output="sym_output", first=None):
    (data,) = components(folder / "input.json")
    if (folder / f"{output}.json").exists():
        yield data, components(folder / f"{output}.json")[0]
    if (folder / f"{output}_batch.json").exists():
        updates = components(folder / "update_batch.json")
        expected = components(folder / f"{output}_batch.json")
        step = 1 if len(updates) <= 20 or os.environ.get("FEEDERFLOW_EVERY_SCENARIO") else 8
        chosen = slice(None, first, step)
        for update, wanted in zip(updates[chosen], expected[chosen], strict=True):
            yield updated(data, update), wanted


def absolute_tolerance(params, attribute):
    if not isinstance(atol := params["atol"], dict):
        return atol
    return next((atol[key] for key in atol if re.fullmatch(key, attribute)), atol["default"])


def differences(data, ours, expected, params):
    for kind, rows in expected.items():
        for place, row in enumerate(rows):
            row.setdefault("id", data[kind][place]["id"])
            if row["id"] in params["left_out"]:
                continue
            for name in row.keys() - {"id", "id_reference", "Name", "ID", "extra"}:
                got, wanted = ours[row["id"]][name], np.array(row[name], float)
                if name == "u_angle":
                    got = wanted + np.angle(np.exp(1j * (got - wanted)))
                allowed = absolute_tolerance(params, name) + params["rtol"] * abs(wanted)
                if not np.all(abs(got - wanted) <= allowed):
                    yield f"{kind} {row['id']} {name}: {got} is not {wanted}"
