"""OpenDSS, from a script. Its lines are power-grid-model's: three wires, with r0 and x0."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from . import TOLERANCE, Results

if TYPE_CHECKING:
    from feederflow.data_schemas.grid import Grid

_SETTINGS = f"set tolerance={TOLERANCE} maxiterations=100 controlmode=off"


def save(grid: "Grid", path: Path) -> None:
    """Write a substation of the synthetic country. Its transformers become Dyn1."""
    from .pgm_phases import zero_sequence_ohm_per_km

    kv, lines, units = grid["buses"]["nominal_kv"], grid["lines"], grid["transformers"]
    source, switches = grid["sources"]["bus_id"][0], grid["switches"]
    script = [
        "clear",
        "set defaultbasefrequency=50",
        f"new circuit.c bus1={source} basekv={kv[source]} mvasc3=1e9 mvasc1=1e9",
    ]
    names = ("from_bus", "to_bus", "length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km")
    rows = zip(*(lines[name] for name in names), *zero_sequence_ohm_per_km(lines), strict=True)
    script += [
        f"new line.l{k} bus1={a} bus2={b} r1={r} x1={x} c1={c} r0={r0} x0={x0} c0={c} length={km}"
        for k, (a, b, km, r, x, c, r0, x0) in enumerate(rows)
    ]
    ends = np.column_stack([switches["from_bus"], switches["to_bus"]])[switches["closed"]]
    script += [
        f"new line.w{k} bus1={a} bus2={b} r1=1e-6 x1=0 c1=0 r0=1e-6 x0=0 c0=0"
        for k, (a, b) in enumerate(ends)
    ]
    names = ("hv_bus", "lv_bus", "rating_kva", "uk_percent", "load_loss_kw", "no_load_loss_kw")
    for k, (a, b, kva, uk, copper, iron) in enumerate(zip(*(units[n] for n in names), strict=True)):
        r = 100 * copper / kva
        script.append(
            f"new transformer.t{k} buses=[{a} {b}] conns=[delta wye] kvs=[{kv[a]} {kv[b]}] "
            f"kvas=[{kva} {kva}] xhl={(uk**2 - r**2) ** 0.5} %loadloss={r} "
            f"%noloadloss={100 * iron / kva}"
        )
    for name, sign in (("loads", 1), ("generators", -1)):
        table = grid[name]
        rows = zip(
            table["bus_id"], table.strings("phase"), table["p_kw"], table["q_kvar"], strict=True
        )
        for k, (bus, phase, p, q) in enumerate(rows):
            where = f"{bus} kv={kv[bus]}"
            if len(phase) == 1:
                where = f"{bus}.{'abc'.index(phase) + 1} phases=1 kv={kv[bus] / 3**0.5}"
            powers = f"kw={sign * p} kvar={sign * q} vminpu=0.5 vmaxpu=2"
            script.append(f"new load.{name}{k} bus1={where} {powers}")
    path.write_text("\n".join([*script, _SETTINGS, "solve", ""]))


def solve(path: Path) -> Results:
    import opendssdirect as dss

    dss.Text.Commands(path.read_text())
    if not dss.Solution.Converged():
        raise SystemExit(f"OpenDSS did not converge on {path}")
    return {
        "volts": np.asarray(dss.Circuit.AllBusVolts()),
        "current_a": np.asarray(dss.PDElements.AllMaxCurrents(), np.float32),
        "loss_kw": np.asarray(dss.Circuit.AllElementLosses(), np.float32),
    }


def day(master: str, out: str) -> None:
    """Step through the load shapes of a script at constant power, and keep the extreme volts."""
    import opendssdirect as dss

    dss.Basic.AllowEditor(False)
    dss.Text.Command(f'redirect "{master}"')
    dss.Text.Commands(f"batchedit load..* vmaxpu=2 vminpu=0.5\n{_SETTINGS}")
    dss.Text.Command("set mode=yearly number=1 stepsize=1m hour=0 sec=0")
    low_v, high_v, current_a = np.inf, 0.0, 0.0
    for _ in range(1440):
        dss.Solution.Solve()
        volts = np.asarray(dss.Circuit.AllBusVMag())
        low_v, high_v = np.minimum(low_v, volts), np.maximum(high_v, volts)
        current_a = np.maximum(current_a, dss.PDElements.AllMaxCurrents())
    np.savez(out, min_voltage_v=low_v, max_voltage_v=high_v, max_current_a=current_a)


def run_script(master: str, out: str) -> None:
    """Run a script that ends with its own `Solve`, and keep the volts."""
    import opendssdirect as dss

    dss.Basic.AllowEditor(False)
    dss.Basic.AllowChangeDir(False)
    dss.Text.Command(f'redirect "{master}"')
    if not dss.Solution.Converged():
        raise SystemExit(f"OpenDSS did not converge on {master}")
    np.save(out, dss.Circuit.AllBusVolts())
    dss.Text.Command("clear")


if __name__ == "__main__":
    import sys

    {"day": day, "script": run_script}[sys.argv[1]](*sys.argv[2:])
