"""Scripts of our own, held to OpenDSS's solution of them."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from feederflow import pipeline
from feederflow.data_schemas.errors import InputError
from feederflow.data_schemas.formats import opendss, read_source
from feederflow.data_schemas.validation import load_grid
from feederflow.pipeline.flow.settings import SolveSettings
from feederflow.pipeline.flow.solver import Solver
from support.opendss_peer import (
    FEEDER,
    deviation_pu,
    our_voltages,
    peer,
    solved,
    their_voltages,
    written,
)

pytest.importorskip("opendssdirect")

# OpenDSS adds a millionth of each transformer's rating as a reactance to earth.
TOLERANCE_PU = 5e-6

SECOND = "New Transformer.T xhl=5 %loadloss=1.4 kvas=[400 400] "
ON_SECOND = """
New Load.T1 phases=1 bus1=X.1.2 kv=0.4 kw=90 kvar=20 conn=delta
New Load.T2 phases=1 bus1=X.3 kv=0.23 kw=15 kvar=5 model=2
New Capacitor.T bus1=X kv=0.4 kvar=60
"""
GEOMETRY = """
New WireData.w rac=0.4 runits=km gmrac=4 gmrunits=mm diam=11 radunits=mm
New LineGeometry.pole nconds=4 nphases=3 units=m
~ cond=1 wire=w x=-0.6 h=9 cond=2 wire=w x=0.1 h=9.4 cond=3 wire=w x=0.7 h=9 cond=4 wire=w x=0 h=8
"""
REGULATED = """
New Line.Long bus1=MV bus2=In linecode=mv length=7 units=km
New Load.Far1 phases=1 bus1=Out.1 kv=6.06 kw=500 kvar=200
New Load.Far2 phases=3 bus1=Out kv=10.5 kw=1500 kvar=300
"""
SOLVED_REGULATOR = """
New Transformer.R buses=[In Out] kvs=[10.5 10.5] kvas=[5000 5000] xhl=1
New RegControl.R transformer=R winding=2 vreg=124 band=4 ptratio=50.5
Solve
"""
CASES = {
    "as it is": "",
    "load multiplier and growth": """
        Edit Load.Shop status=fixed
        Set loadmult=1.4 %growth=3 year=5""",
    "loads as admittances": "Set loadmodel=admittance",
    "loads by kVA and allocation": """
        New Load.a phases=1 bus1=End.2.4 kv=0.23 kva=9 pf=-0.9
        New Load.b phases=1 bus1=End.3.4 kv=0.23 xfkva=25 allocationfactor=0.3
        Set allocationfactors=0.4""",
    "loads in every connection": """
        New Load.a phases=1 bus1=End.3.1 kv=0.4 kw=9
        New Load.b phases=2 bus1=End.2.3.4 kv=0.4 kw=8 model=5
        New Load.c phases=2 bus1=End.3.1.2 kv=0.4 kw=12 conn=delta
        New Load.d phases=3 bus1=End.1.3.2 kv=0.4 kw=7 conn=delta model=2
        New Load.e phases=1 bus1=End.4.2 kv=0.23 kw=3 conn=delta
        New Load.f phases=1 bus1=End.3 kv=0.23 kw=1""",
    "a load with its own star point": """
        New Load.a phases=3 bus1=End.1.2.3.7 kv=0.4 kw=20 model=2
        New Load.b phases=1 bus1=End.1.7 kv=0.23 kw=2 model=2""",
    "an unearthed star on a bus without a neutral": """
        New Capacitor.a bus1=MV bus2=MV.4.4.4 kv=10.5 kvar=600
        New Reactor.a phases=1 bus1=MV.1 bus2=MV.4 r=90 x=0""",
    "generators": """
        New Generator.a phases=1 bus1=End.2.4 kv=0.23 kw=20 pf=0.97 vmaxpu=1.03
        New Generator.b phases=3 bus1=End kv=0.4 kw=10 kvar=-3 conn=delta model=2
        New Generator.c phases=3 bus1=End.1.2.3.4 kv=0.4 kw=6 status=fixed
        Set genmult=1.2""",
    "PV and storage": """
        New XYCurve.e npts=3 xarray=[0.1 0.5 1] yarray=[0.9 0.95 0.97]
        New PVSystem.a phases=1 bus1=End.3.4 kv=0.23 pmpp=9 kva=10 irradiance=0.8 effcurve=e pf=0.9
        New PVSystem.b phases=3 bus1=End.1.2.3.4 kv=0.4 pmpp=30 kva=20 kvar=-5
        New Storage.a phases=1 bus1=End.2.4 kv=0.23 kwrated=5 kva=6 state=discharging pf=0.95
        New Storage.b phases=3 bus1=End.1.2.3.4 kv=0.4 kwrated=9 kva=9 %stored=50 state=charging
        New Storage.c phases=1 bus1=End.1.4 kv=0.23 kwrated=25 %idlingkw=4""",
    "capacitors and reactors": """
        New Capacitor.a bus1=End kv=0.44 kvar=20 conn=delta
        New Capacitor.b bus1=MV kv=11 kvar=[100 200 400] numsteps=3 states=[1 1 0]
        New Capacitor.c phases=1 bus1=End.2 bus2=End.4 kv=0.23 kvar=5
        New Capacitor.d bus1=End bus2=End.9.9.9 kv=0.4 kvar=9
        New Reactor.a bus1=MV kv=10.5 kvar=80 rp=9000
        New Reactor.b bus1=MV z1=[10 900] z0=[40 2000]
        New Reactor.c bus1=MV bus2=Choke r=0.2 x=3
        New Capacitor.e bus1=Choke bus2=Beyond kv=0.5 kvar=100
        New Load.a bus1=Beyond kv=10.5 kw=400
        New Fault.a phases=1 bus1=End.3 r=40""",
    "lines from geometry": GEOMETRY
    + """
        Set earthmodel=carson
        New Line.a bus1=End.1.2.3.4 bus2=Farm.2.3.1.4 geometry=pole length=300 units=ft
        New Load.a phases=1 bus1=Farm.3.4 kv=0.23 kw=8""",
    "a second circuit on further nodes": """
        New Line.a bus1=MV bus2=Pole.11.12.13 linecode=mv length=1 units=km
        New Line.b bus1=Pole.11.12.13 bus2=Mill linecode=mv length=1 units=km
        New Load.a phases=1 bus1=Pole.12 kv=6.06 kw=200
        New Load.b bus1=Pole.11.12.13 kv=10.5 kw=300
        New Capacitor.a bus1=Pole.11.12.13 kv=10.5 kvar=300
        New Load.c bus1=Mill kv=10.5 kw=300""",
    "lines at another frequency, short and long": """
        New LineCode.us nphases=2 r1=0.4 x1=0.5 r0=0.9 x0=1.6 basefreq=60 units=mi
        New Line.a phases=2 bus1=MV.3.1 bus2=Spur.3.1 linecode=us length=3
        New Line.b phases=1 bus1=Spur.1 bus2=Tip.1 r1=2 x1=1 length=2
        New Line.c bus1=MV bus2=Sea linecode=mv length=60 units=km
        New Load.a phases=1 bus1=Tip.1 kv=6.06 kw=100
        Set longlinecorrection=yes""",
    "switching": """
        New Line.a bus1=Grid bus2=Ring linecode=mv length=3 units=km
        New Line.b bus1=Ring bus2=MV linecode=mv length=2 units=km
        New Line.c bus1=Ring bus2=MV switch=yes
        New Line.d bus1=Ring bus2=MV linecode=mv length=0.1 units=km
        New Line.e bus1=Ring bus2=MV switch=yes enabled=no
        New Line.f bus1=Ring bus2=MV switch=yes
        New Load.a bus1=Ring kv=10.5 kw=900
        New SwtControl.c switchedobj=Line.c action=open
        New Fuse.f monitoredobj=Line.f ratedcurrent=999 state=[open open open]
        Open Line.b 2
        Open Line.d term=1 cond=2
        Disable Load.Shop""",
    "a second source and a single-phase one": """
        New Vsource.b bus1=MV basekv=10.5 pu=1.01 angle=9 r1=1 x1=0 r0=3 x0=9
        New Vsource.d bus1=MV basekv=10.5 angle=9 r1=1 x1=9 x0=1e99
        New Vsource.c phases=1 bus1=Alone.2 basekv=0.24 angle=15 r1=0.1 x1=0.05
        New Load.a phases=1 bus1=Alone.2 kv=0.23 kw=9""",
    "taps on both sides, and a core": "Edit Transformer.Kiosk taps=[1.025 0.98] %imag=3 "
    "%noloadloss=0.6",
    "an earthing impedance in the transformer": "Edit Transformer.Kiosk wdg=2 rneut=0.5 xneut=1",
    **{
        f"{high}-{low} {way}": f"{SECOND} buses=[MV X] kvs=[10.5 0.4] conns=[{high} {low}] "
        f"leadlag={way} %imag=2 {ON_SECOND}"
        for high, low, way in (
            ("delta", "wye", "lead"),
            ("wye", "wye", "lag"),
            ("wye", "delta", "lag"),
            ("wye", "delta", "lead"),
            ("delta", "delta", "lag"),
        )
    },
    "low side first, and crossed": f"{SECOND} buses=[X.2.3.1 MV.1.3.2] kvs=[0.4 10.5] "
    f"conns=[wye delta] %imag=2 {ON_SECOND}",
    "three windings": """
        New Transformer.T windings=3 buses=[MV X Y] conns=[delta wye delta] kvs=[10.5 0.4 3]
        ~ kvas=[900 400 600] xhl=7 xht=5 xlt=4 %rs=[0.5 0.9 0.7] taps=[1 1.02 0.99] %imag=2
        New Load.Y bus1=Y kv=3 kw=300 model=2"""
    + ON_SECOND,
    "centre tap": """
        New Transformer.T phases=1 windings=3 buses=[MV.2 X.1.0 X.0.2] kvs=[6.06 0.12 0.12]
        ~ kvas=[50 50 50] xhl=2 xht=2 xlt=1.4 %rs=[0.6 1.2 1.2] %imag=1 %noloadloss=0.3
        New Load.a phases=1 bus1=X.1 kv=0.12 kw=12
        New Load.b phases=1 bus1=X.1.2 kv=0.24 kw=20""",
    "two phases": """
        New Transformer.T phases=2 buses=[MV.1.2.3 X.1.2] conns=[delta wye] kvs=[10.5 0.4]
        ~ kvas=[50 50] xhl=4
        New Load.a phases=2 bus1=X.1.2 kv=0.4 kw=30""",
    "a regulator for each phase": REGULATED
    + "".join(
        f"""
        New Transformer.R{n} phases=1 buses=[In.{n} Out.{n}] kvs=[6.06 6.06] kva=2000 xhl=0.1
        New RegControl.R{n} transformer=R{n} winding=2 vreg=123 band=2 ptratio=50.5 ctprim=200
        ~ r={n} x=3"""
        for n in (1, 2, 3)
    ),
    "a ganged regulator": REGULATED
    + """
        New Transformer.R buses=[In Out] kvs=[10.5 10.5] kvas=[5000 5000] xhl=1
        New RegControl.R transformer=R winding=2 vreg=124 band=1.5 ptratio=50.5 ptphase=2 r=2""",
    "a regulator that waits for another": REGULATED
    + """
        New Transformer.R buses=[In Mid] kvs=[10.5 10.5] kvas=[5000 5000] xhl=1
        New Transformer.S buses=[Mid Out] kvs=[10.5 10.5] kvas=[5000 5000] xhl=1
        New RegControl.R transformer=R winding=2 vreg=124 band=3 ptratio=50.5
        New RegControl.S transformer=S winding=2 vreg=124 band=3 ptratio=50.5 delay=30""",
    "a tap changer on the other winding": """
        New RegControl.K transformer=Kiosk winding=2 tapwinding=1 vreg=112 band=1 ptratio=2""",
    "controls off": """
        New RegControl.K transformer=Kiosk winding=2 vreg=110 ptratio=2 tapnum=3
        New Capacitor.a bus1=MV kv=10.5 kvar=300
        New CapControl.a capacitor=a element=Line.Cable type=voltage on=10 off=20
        Set controlmode=off""",
    **{
        f"a solve, and then {change}": f"{REGULATED}{SOLVED_REGULATOR}{change}"
        for change in (
            "disable regcontrol.r",
            "set controlmode=off loadmult=0.3",
            "regcontrol.r.maxtapchange=0\nload.far2.kw=100",
            "load.far2.kw=900\nsolve\nnew load.more bus1=out kv=10.5 kw=90\nsolve",
        )
    },
    "elements that are alike but for one thing": "".join(
        f"""
        New Transformer.T{n} phases=1 buses=[MV.1 X{n}.1] kvs=[6.06 0.23] kva=50 xhl=2 {unit}
        New Line.L{n} phases=1 bus1=X{n}.1 bus2=Y{n}.1 r1=0.3 x1=0.1 length={n + 1}e-1 {line}
        New Load.L{n} phases=1 bus1=Y{n}.1 kv=0.23 kw={n + 5} {load}"""
        for n, (unit, line, load) in enumerate(
            product(("", "wdg=2 tap=1.04"), ("", "r1=0.5", "units=kft"), ("", "model=5"))
        )
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_voltages_are_those_of_opendss(tmp_path, name):
    path = written(tmp_path, FEEDER + CASES[name])
    # An open conductor's capacitance is left out.
    tolerance_pu = 5e-5 if name == "switching" else TOLERANCE_PU
    assert deviation_pu(solved(path), their_voltages(path))[0] < tolerance_pu


@pytest.mark.parametrize(
    "model",
    ["1", "2", "3", "4 cvrwatts=0.7 cvrvars=2.6", "5", "8 zipv=[0.2 0.3 0.5 1.4 -0.9 0.5 0]"],
)
def test_a_load_model_holds_in_and_on_both_sides_of_its_range(tmp_path, model):
    loads = "".join(
        f"New Load.At{n} phases=1 bus1=End.{n % 3 + 1}.4 kv={kv} kw=5 kvar=2 model={model}\n"
        for n, kv in enumerate((0.19, 0.225, 0.27, 0.36, 0.6))
    )
    path = written(tmp_path, FEEDER + loads)
    assert deviation_pu(solved(path), their_voltages(path))[0] < TOLERANCE_PU


@pytest.mark.parametrize(
    "unit",
    [
        "Generator.a kw=100 kvar=40",
        "Storage.a kva=250 kwhrated=500 state=charging",
        "PVSystem.a pmpp=90 kva=100",
        "Load.a kw=80 model=5",
    ],
)
def test_a_wye_behind_a_delta_winding_is_taken_as_a_delta(tmp_path, unit):
    text = f"""{FEEDER}{SECOND} buses=[MV X] kvs=[10.5 0.4] conns=[wye delta]
        New Line.x bus1=X bus2=Y length=0.01 units=km
        New Load.b phases=1 bus1=MV.1 kv=6.06 kw=500
        New {unit} bus1=Y kv=0.4"""
    path = written(tmp_path, text)
    (finding,) = read_source(path).findings
    assert f"'{unit.split()[0].lower()}' is an earthed wye" in str(finding)
    theirs = their_voltages(written(tmp_path, f"{text} conn=delta", "delta.dss"))
    assert deviation_pu(solved(path), theirs, floating=("x", "y"))[0] < TOLERANCE_PU
    earthed = written(tmp_path, f"{text}\nNew Capacitor.x bus1=X kv=0.4 kvar=200")
    assert not read_source(earthed).findings


def test_losses_include_those_of_the_core(tmp_path):
    path = written(tmp_path, FEEDER + "Edit Transformer.Kiosk %imag=3 %noloadloss=0.6")
    their_voltages(path)
    watts = 0
    for name in ("Line.Cable", "Line.Street", "Transformer.Kiosk"):
        peer().Circuit.SetActiveElement(name)
        watts += peer().CktElement.Losses()[0]
    assert 1e6 * solved(path).flows.loss_pu.sum() == pytest.approx(watts, rel=1e-5)


def test_load_shapes_give_the_steps_of_a_yearly_solution(tmp_path):
    written(tmp_path, "hour,kW\n1,4\n2,18\n3,9\n", "kw.csv")
    shapes = """
        New LoadShape.half npts=6 minterval=30 mult=(0.2 0.4 1.3 0.9 0.1 0.6) qmult=(1 0 2 1 3 0)
        New LoadShape.kw npts=3 interval=1 mult=(file=kw.csv col=2 header=yes) useactual=yes
        New LoadShape.sun npts=3 interval=0 hour=(0.5 2 3) mult=(0 1 0.4)
        New Load.Farm phases=1 bus1=End.2.4 kv=0.23 pf=0.9 yearly=kw
        New Generator.Roof phases=1 bus1=End.3.4 kv=0.23 kw=7 pf=1 yearly=sun
        Edit Load.Shop daily=half
        """
    path = written(tmp_path, FEEDER + shapes)
    grid, table = load_grid(path), opendss.read_profiles(path)
    assert table.columns["time"][::5] == ["2001-01-01T00:30:00", "2001-01-01T03:00:00"]
    p_names, q_names = (
        np.concatenate([grid[name].strings(column) for name in ("loads", "generators")])
        for column in ("profile", "q_profile")
    )
    p, q = (
        np.column_stack([table.columns[name] if name else np.ones(6) for name in names])
        for names in (p_names, np.where(q_names == "", p_names, q_names))
    )
    with Solver(solved(grid).prepared, SolveSettings(phases=True)) as solver:
        (flow,) = solver.solve_steps(p, q)
    for step in range(6):
        theirs = their_voltages(path, f"solve mode=yearly stepsize=30m number={step + 1}")
        assert deviation_pu(flow, theirs, step=step)[0] < TOLERANCE_PU, step


def test_a_script_is_solved_and_exported_end_to_end(tmp_path, client):
    path = written(tmp_path, FEEDER + CASES["centre tap"])
    pipeline.solve(path, tmp_path / "results.zarr", phases=True, client=client)
    pipeline.export(tmp_path / "results.zarr", "buses", tmp_path / "buses.csv")
    rows = pd.read_csv(tmp_path / "buses.csv").itertuples()
    ours = {(row.bus_id, "gabcn".index(row.phase)): row.voltage_v for row in rows}
    theirs = {node: abs(volts) for node, volts in their_voltages(path).items()}
    assert ours == pytest.approx(theirs, rel=TOLERANCE_PU, abs=1e-3)


def test_a_script_converts_to_tables_but_to_no_balanced_format(tmp_path):
    path = written(tmp_path, FEEDER + CASES["a regulator for each phase"])
    pipeline.convert(path, tmp_path / "tables")
    assert deviation_pu(solved(tmp_path / "tables"), their_voltages(path))[0] < TOLERANCE_PU
    with pytest.raises(InputError, match="has single-phase or cross-connected transformers"):
        pipeline.convert(path, tmp_path / "grid.json")


def test_a_grid_that_was_solved_is_solved_anew_once_it_has_changed(tmp_path):
    path = written(tmp_path, FEEDER + CASES["lines from geometry"])
    grid = load_grid(path)
    solved(grid)
    for table, column, factor in (("lines", "length_km", 2), ("buses", "nominal_kv", 1.05)):
        change = {column: grid[table][column] * factor}
        again, fresh = (solved(each.changed(table, **change)) for each in (grid, load_grid(path)))
        assert deviation_pu(again, our_voltages(fresh))[0] < 1e-12
        assert deviation_pu(again, our_voltages(solved(grid)))[0] > 1e-3
