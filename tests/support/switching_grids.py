"""Small grids with open ties, and their exhaustive search in power-grid-model."""

from itertools import combinations

import numpy as np
from power_grid_model import PowerGridModel, initialize_array

from .grids import line

KV = 10.0


def tied_feeders(seed, substations=2, feeders=3, size=3, ties=4, kw=650):
    """Branching MV feeders with a load at every bus, and ties that are out of service."""
    rng = np.random.default_rng(seed)
    lines, loads, feeder_of = [], [], {}

    def cable(name, start, end, **more):
        rating_a = float(rng.choice([170, 220, 300]))
        return line(name, start, end, rng.uniform(1, 4), 0.4, 0.15, rating_a=rating_a, **more)

    for feeder in range(feeders):
        own = [f"S{feeder % substations}"]
        for place in range(size):
            name = f"{feeder}.{place}"
            start = own[-1] if place < 2 or rng.random() < 0.6 else own[rng.integers(1, len(own))]
            lines.append(cable(f"L{name}", start, name, in_service=True))
            p_kw = rng.uniform(0.3, 1.5) * kw
            loads.append({"load_id": f"C{name}", "bus_id": name, "p_kw": p_kw, "q_kvar": p_kw / 4})
            own.append(name)
            feeder_of[name] = feeder
    pairs = [pair for pair in combinations(feeder_of, 2) if len({feeder_of[b] for b in pair}) > 1]
    for number in rng.choice(len(pairs), ties, replace=False):
        lines.append(cable(f"T{number}", *pairs[number], in_service=False))
    busbars = [f"S{number}" for number in range(substations)]
    return {
        "buses": [{"bus_id": name, "nominal_kv": KV} for name in (*busbars, *feeder_of)],
        "sources": [{"source_id": name, "bus_id": name} for name in busbars],
        "lines": lines,
        "loads": loads,
    }


class Peer:
    """Load flows of `tied_feeders`, with any set of its lines closed."""

    def __init__(self, tables):
        self.lines = {row["line_id"]: row for row in tables["lines"]}
        self.closed = frozenset(name for name, row in self.lines.items() if row["in_service"])
        self.ties = sorted(self.lines.keys() - self.closed)
        self.busbars = [row["bus_id"] for row in tables["sources"]]
        self.customers = {row["bus_id"] for row in tables["loads"]}
        bus = {row["bus_id"]: number for number, row in enumerate(tables["buses"])}
        lines, loads, data = tables["lines"], tables["loads"], {}

        def add(kind, count, **columns):
            data[kind] = initialize_array("input", kind, count)
            for name, values in {
                "id": 1000 * (len(data) - 1) + np.arange(count),
                **columns,
            }.items():
                data[kind][name] = values

        add("node", len(bus), u_rated=1000 * KV)
        add(
            "line",
            len(lines),
            from_node=[bus[row["from_bus"]] for row in lines],
            to_node=[bus[row["to_bus"]] for row in lines],
            r1=[row["length_km"] * row["r_ohm_per_km"] for row in lines],
            x1=[row["length_km"] * row["x_ohm_per_km"] for row in lines],
            i_n=[row["rating_a"] for row in lines],
            c1=0,
            tan1=0,
        )
        add(
            "sym_load",
            len(loads),
            node=[bus[row["bus_id"]] for row in loads],
            p_specified=[1000 * row["p_kw"] for row in loads],
            q_specified=[1000 * row["q_kvar"] for row in loads],
            status=1,
            type=0,
        )
        add(
            "source",
            len(self.busbars),
            node=[bus[b] for b in self.busbars],
            status=1,
            u_ref=1,
            sk=1e20,
        )
        self._data = data
        self._before = self.solve(self.closed)[0]

    def solve(self, closed):
        """Return the points beyond each line's and each bus's limit, and the loss in kW."""
        state = [name in closed for name in self.lines]
        self._data["line"]["from_status"] = self._data["line"]["to_status"] = state
        try:
            out = PowerGridModel(self._data).calculate_power_flow(error_tolerance=1e-10)
        except RuntimeError:
            return np.inf, np.inf
        drop = np.where(out["node"]["energized"], 100 * (1 - out["node"]["u_pu"]), 0)
        excess = np.append(100 * out["line"]["loading"] - 100, drop - 9)
        return excess, (out["line"]["p_from"] + out["line"]["p_to"]).sum() / 1000

    def holds(self, closed):
        return bool(
            np.all(self.solve(closed)[0] <= np.where(self._before > 0, self._before + 0.01, 0))
        )

    def supplied(self, closed):
        """Return how many customers have supply, and whether the lines make no loop."""
        above, is_radial = dict.fromkeys(self.busbars, "earth"), True

        def root(bus):
            return root(above[bus]) if bus in above else bus

        for name in closed:
            first, second = (root(self.lines[name][end]) for end in ("from_bus", "to_bus"))
            is_radial &= first != second
            if first != second:
                above[first] = second
        return sum(root(bus) == root("earth") for bus in self.customers), is_radial

    def states(self, closed, most_ties, most_opened=None):
        """Yield each radial state with its number of actions and of customers supplied."""
        for count in range(most_ties + 1):
            for ties in combinations(self.ties, count):
                for cuts in range(count + 1 if most_opened is None else most_opened + 1):
                    for opened in combinations(sorted(closed), cuts):
                        state = closed.union(ties).difference(opened)
                        customers, is_radial = self.supplied(state)
                        if is_radial:
                            yield state, count + cuts, customers

    def verdict(self, failed, most_ties):
        """Return the verdict, the customers off, and the fewest actions if it is secure."""
        closed, everyone = self.closed - {failed}, len(self.customers)
        left = self.supplied(closed)[0]
        states = sorted(self.states(closed, most_ties), key=lambda state: state[1])
        for state, actions, customers in states:
            if customers == everyone and self.holds(state):
                return "secure", everyone - left, actions
        most = max(customers for _, _, customers in states)
        return {everyone: "limits", left: "no_tie"}.get(most, "partial"), everyone - left, None

    def replayed(self, steps):
        """Return the lines that are closed after these steps, none of which may make a loop."""
        closed = set(self.closed)
        for step in steps.itertuples():
            (closed.add if step.action == "close" else closed.remove)(step.asset_id)
            assert self.supplied(closed)[1]
        return closed


def replay(net, steps):
    """Carry out rows of `switching` in a pandapower net, and return it."""
    import pandapower as pp

    for step in steps.itertuples():
        index, closed = int(step.asset_id), step.action == "close"
        if step.asset_kind == "switch":
            net.switch.loc[index, "closed"] = closed
            continue
        table, letter = {"line": (net.line, "l"), "transformer": (net.trafo, "t")}[step.asset_kind]
        if not isinstance(step.side, str):
            table.loc[index, "in_service"] = closed
            continue
        for side in step.side.split("+"):
            bus, switch = table[f"{side}_bus"][index], net.switch
            there = (switch.et == letter) & (switch.element == index) & (switch.bus == bus)
            switch.loc[there, "closed"] = closed
            if not there.any():
                pp.create_switch(net, bus, index, "l" if letter == "l" else "t", closed=closed)
    return net
