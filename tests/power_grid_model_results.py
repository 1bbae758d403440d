"""Our load flow of a power-grid-model dataset, in the terms of that tool's `sym_output`."""

import numpy as np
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


def _source_admittance(source):
    return source.get("sk", 1e10) * np.exp(-1j * np.arctan2(1, source.get("rx_ratio", 0.1)))


def _source_voltage(source):
    return source["u_ref"] * np.exp(1j * source.get("u_ref_angle", 0))


def _currents_by_end(flow):
    grid, flows = flow.prepared.grid, flow.flows
    where = branch_slices(grid)
    kinds = {"lines": "line", "switches": "switch", "transformers": "transformer"}
    currents = {
        table: [flows.i_from_pu[where[kind]], flows.i_to_pu[where[kind]]]
        for table, kind in (kinds | {"branches": "branch"}).items()
    }
    currents["three_winding_transformers"] = [
        flows.i_from_pu[where[f"winding_{winding}"]] for winding in ("hv", "mv", "lv")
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
