"""Grids for tests, as {table: [row, ...]}, and a load flow that shares no code with feederflow."""

import csv

import numpy as np
from feederflow.data_schemas.source import Source, SourceTable
from feederflow.data_schemas.validation import validate
from scipy.sparse.csgraph import connected_components


def small_grid(**tables):
    """Return the validated Grid of tables given as lists of dicts."""
    read = {
        name: SourceTable(name, len(rows), {c: [row.get(c) for row in rows] for c in _names(rows)})
        for name, rows in tables.items()
        if rows
    }
    validated = validate(Source("test", read))
    validated.raise_errors()
    return validated.grid


def write_csv(folder, tables):
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        if rows:
            with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
                writer = csv.DictWriter(file, _names(rows))
                writer.writeheader()
                writer.writerows(rows)
    return folder


def _names(rows):
    return list(dict.fromkeys(name for row in rows for name in row))


def line(name, start, end, km=1.0, r=0.2, x=0.1, **more):
    ends = {"line_id": name, "from_bus": start, "to_bus": end}
    return ends | {"length_km": km, "r_ohm_per_km": r, "x_ohm_per_km": x} | more


def feeders(*loads_kw, kv=10.0):
    """One ideal busbar "S", and for each load a line of 2 + 1j ohm to its bus "B0", "B1", ..."""
    count = range(len(loads_kw))
    return {
        "buses": [{"bus_id": name, "nominal_kv": kv} for name in ["S", *(f"B{k}" for k in count)]],
        "sources": [{"source_id": "sub", "bus_id": "S"}],
        "lines": [line(f"L{k}", "S", f"B{k}", km=10, rating_a=100) for k in count],
        "loads": [{"load_id": f"C{k}", "bus_id": f"B{k}", "p_kw": loads_kw[k]} for k in count],
    }


def random_grid(seed, **options):
    return small_grid(**random_tables(seed, **options))


def random_tables(seed, substations=3, loops=True, ties=True, size=8):
    """MV feeders with LV grids, loops, open and closed ties, links and islands, in random order."""
    rng = np.random.default_rng(seed)
    names = (
        "buses",
        "sources",
        "lines",
        "switches",
        "transformers",
        "loads",
        "generators",
        "shunts",
    )
    tables = {name: [] for name in names}

    def add(table, key, **row):
        tables[table].append({key: f"{table[:2]}{len(tables[table])}"} | row)
        return tables[table][-1][key]

    def connect(a, b, kv, **more):
        a, b = (a, b) if rng.random() < 0.5 else (b, a)
        if rng.random() < 0.1 and not more:
            return add("switches", "switch_id", from_bus=a, to_bus=b, closed=True)
        row = line(None, a, b, rng.uniform(0.1, 1) * (1 if kv > 1 else 0.05), rng.uniform(0.1, 0.6))
        del row["line_id"]
        return add("lines", "line_id", **row, c_nf_per_km=300.0, rating_a=200.0, **more)

    def grow(root, kv, count):
        buses = [root]
        for _ in range(count):
            buses.append(add("buses", "bus_id", nominal_kv=kv))
            parent = buses[-2] if rng.random() < 0.6 else buses[rng.integers(len(buses) - 1)]
            connect(parent, buses[-1], kv)
        for bus in buses[1:]:
            power = rng.uniform(0, 10 if kv < 1 else 100)
            if rng.random() < 0.3:
                model = str(rng.choice(["power", "power", "current", "impedance"]))
                add("loads", "load_id", bus_id=bus, p_kw=power, q_kvar=power / 3, model=model)
            if rng.random() < 0.08:
                add("generators", "generator_id", bus_id=bus, p_kw=power)
            if rng.random() < 0.03:
                add("shunts", "shunt_id", bus_id=bus, q_kvar=-power)
        if loops and rng.random() < 0.4:
            for _ in range(rng.integers(1, 5)):
                a, b = rng.choice(buses, 2, replace=False)
                connect(str(a), str(b), kv)
        return buses[1:]

    mv_feeders, lv_grids = [], []
    for number in range(substations):
        busbar = add("buses", "bus_id", nominal_kv=10.5)
        weak = {"short_circuit_mva": 200.0, "voltage_pu": 1.021} if rng.random() < 0.4 else {}
        source = {"substation_id": f"S{number}", "voltage_pu": 1.02} | weak
        add("sources", "source_id", bus_id=busbar, **source)
        for _ in range(rng.integers(1, 4)):
            mv_feeders.append(grow(busbar, 10.5, size))
            for bus in rng.choice(mv_feeders[-1], 2):
                low = add("buses", "bus_id", nominal_kv=0.4)
                plate = {"rating_kva": 400, "hv_kv": 10.5, "lv_kv": 0.41, "uk_percent": 4}
                losses = {"load_loss_kw": 4, "no_load_loss_kw": 0.5, "vector_group": "Dyn5"}
                tap = {"tap_position": int(rng.integers(-1, 2)), "tap_step_percent": 1.5}
                ends = {"hv_bus": str(bus), "lv_bus": low}
                add("transformers", "transformer_id", **ends, **plate, **losses, **tap)
                lv_grids.append(grow(low, 0.4, size))
    for groups, kv in ((mv_feeders, 10.5), (lv_grids, 0.4)):
        for how in ("open", "out", "half", "closed") if ties and len(groups) > 1 else ():
            a, b = (str(rng.choice(groups[k])) for k in rng.choice(len(groups), 2, replace=False))
            if how == "open":
                add("switches", "switch_id", from_bus=a, to_bus=b, closed=False)
            elif how != "closed" or rng.random() < 0.5:
                flags = {"out": {"in_service": False}, "half": {"from_closed": False}}
                connect(a, b, kv, **flags.get(how, {"in_service": True}))
    for attached in (True, False):
        root = add("buses", "bus_id", nominal_kv=0.4)
        grow(root, 0.4, 3)
        if attached:
            add("switches", "switch_id", from_bus=lv_grids[0][0], to_bus=root, closed=False)
    return {name: [rows[k] for k in rng.permutation(len(rows))] for name, rows in tables.items()}


def dense_load_flow(tables):
    """Solve the whole grid at once in volts and amperes, with a current for each switch and source.

    Return {bus id: complex p.u.} and {branch id: the larger current}, for what is energised.
    """
    kv = {row["bus_id"]: row["nominal_kv"] for row in tables["buses"]}
    ports, switches = {}, [row for row in tables.get("switches", []) if row["closed"]]
    for row in tables.get("lines", []):
        ends = [row["from_bus"], row["to_bus"]]
        if not row.get("from_closed", True):
            kv[f"{row['line_id']} open"], ends[0] = kv[ends[0]], f"{row['line_id']} open"
        y = 1 / (complex(row["r_ohm_per_km"], row["x_ohm_per_km"]) * row["length_km"])
        half = 1j * np.pi * 50 * row.get("c_nf_per_km", 0) * 1e-9 * row["length_km"]
        if row.get("in_service", True):
            ports[row["line_id"]] = ends, np.array([[y + half, -y], [-y, y + half]])
    for row in tables.get("transformers", []):
        r = row["load_loss_kw"] / row["rating_kva"]
        z = complex(r, np.sqrt((row["uk_percent"] / 100) ** 2 - r**2))
        y = row["rating_kva"] / 1e3 / row["lv_kv"] ** 2 / z
        half = row["no_load_loss_kw"] / 1e3 / row["lv_kv"] ** 2 / 2
        n = row["hv_kv"] * (1 + row["tap_position"] * row["tap_step_percent"] / 100) / row["lv_kv"]
        turn = np.diag([1 / (n * np.exp(1j * np.pi / 6 * int(row["vector_group"][3:]))), 1])
        y_port = turn.conj() @ np.array([[y + half, -y], [-y, y + half]]) @ turn
        ports[row["transformer_id"]] = [row["hv_bus"], row["lv_bus"]], y_port

    at, count = {bus: k for k, bus in enumerate(kv)}, len(kv)
    volts = np.array(list(kv.values())) * 1e3 / np.sqrt(3)
    size = count + len(switches) + len(tables["sources"])
    matrix, right = np.zeros((size, size), complex), np.zeros(size, complex)
    for ends, y in ports.values():
        matrix[np.ix_(*[[at[bus] for bus in ends]] * 2)] += y
    for k, row in enumerate(switches, count):
        for bus, sign in ((row["from_bus"], 1), (row["to_bus"], -1)):
            matrix[k, at[bus]] = matrix[at[bus], k] = sign
        matrix[k, k] = -1e-9  # Equal resistances decide how the current divides in a loop.
    for k, row in enumerate(tables["sources"], count + len(switches)):
        bus = at[row["bus_id"]]
        matrix[k, bus] = matrix[bus, k] = 1
        ohm = kv[row["bus_id"]] ** 2 / row.get("short_circuit_mva", np.inf)
        matrix[k, k], right[k] = (
            -ohm * (0.1 + 1j) / abs(0.1 + 1j),
            row.get("voltage_pu", 1) * volts[bus],
        )
    label = connected_components(matrix != 0, directed=False)[1]
    live = np.isin(label, label[count + len(switches) :])

    exponents = {"power": 0, "current": 1, "impedance": 2}
    users = [
        (at[row["bus_id"]], sign * complex(row.get("p_kw", 0), row.get("q_kvar", 0)) * 1e3 / 3, e)
        for name, sign in (("loads", -1), ("generators", 1), ("shunts", -1))
        for row in tables.get(name, [])
        for e in [2 if name == "shunts" else exponents[row.get("model", "power")]]
    ]
    inverse, x = np.linalg.inv(matrix[np.ix_(live, live)]), np.zeros(size, complex)
    x[live] = inverse @ right[live]
    for _ in range(60):
        injected = right.copy()
        for bus, va, exponent in users:
            if live[bus]:
                injected[bus] += np.conj(va * abs(x[bus] / volts[bus]) ** exponent / x[bus])
        x[live] += inverse @ (injected - matrix @ x)[live]
    v_pu = {row["bus_id"]: x[k] / volts[k] for k, row in enumerate(tables["buses"]) if live[k]}
    current_a = {
        name: abs(y @ x[[at[bus] for bus in ends]]).max()
        for name, (ends, y) in ports.items()
        if live[at[ends[0]]]
    }
    current_a |= {row["switch_id"]: abs(x[k]) for k, row in enumerate(switches, count) if live[k]}
    return v_pu, current_a
