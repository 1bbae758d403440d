"""Each property and option in turn: we give OpenDSS's voltages, or say by name that we do not.

The names come from OpenDSS. A number is drawn near its present value and a flag is turned over,
unless `VALUES` has something more telling.
"""

import pickle
import random
import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from feederflow.data_schemas.errors import InputError
from feederflow.data_schemas.formats import opendss, read_source
from feederflow.data_schemas.formats.opendss import settings
from feederflow.data_schemas.validation import validate
from support.opendss_peer import at_step, deviation_pu, peer, solved, their_voltages, written

pytest.importorskip("opendssdirect")

TOLERANCE_PU = 1e-5
BASE = """
New Circuit.c basekv=11 pu=1.01 bus1=a mvasc3=60 mvasc1=50
New Line.l bus1=a bus2=b length=5 units=km r1=0.4 x1=0.4 r0=1.2 x0=1.3 c1=200 c0=100
New LoadShape.x npts=4 interval=1 mult=(0.3 0.6 1.2 0.8)
New LoadShape.year npts=4 interval=1 mult=(1.1 0.2 0.5 0.9) qmult=(0.4 1 2 0.1)
New LoadShape.kw npts=4 interval=1 mult=(100 500 900 300) useactual=yes
New LoadShape.kvar like=kw qmult=(0 -80 150 200) useactual=yes
New Load.base phases=1 bus1=b.1 kv=6.35 kw=150 daily=year
New TShape.warm npts=4 interval=1 temp=(60 70 80 90)
New PriceShape.dear npts=4 interval=1 price=(60 70 80 90)
New GrowthShape.fast npts=2 year=(1 2) mult=(1.2 1.1)
New XYCurve.eff npts=3 xarray=(0 0.5 2) yarray=(0.8 0.9 0.95)
New XYCurve.heat npts=2 xarray=(0 100) yarray=(1.2 0.6)
Set VoltageBases=[11 0.4]
"""
LOAD = "New Load.x bus1=b kv=11 kw=900 pf=0.9 daily=x\n"
GENERATOR = "New Generator.x bus1=b kv=11 kw=700 kvar=200 daily=x yearly=year\n"
TRANSFORMER = """
New XfmrCode.big kvs=[11 0.42] kvas=[900 900]
New Transformer.x buses=[b c] conns=[delta wye] kvs=[11 0.4] kvas=[630 630] xhl=5 %imag=2
New Load.c bus1=c kv=0.4 kw=400
New Load.d phases=1 bus1=c.2 kv=0.23 kw=30
"""
SUBJECTS = {
    "load": LOAD,
    "generator": GENERATOR,
    "pvsystem": "New PVSystem.x bus1=b kv=11 pmpp=600 kva=800 pf=0.9 daily=x\n",
    "storage": "New Storage.x bus1=b kv=11 kwrated=500 kva=600 kwhrated=900 %stored=50 pf=0.9 "
    "state=discharging\n",
    "loadshape": LOAD,
    "vsource": LOAD,
    "transformer": TRANSFORMER,
    "regcontrol": TRANSFORMER
    + "New Transformer.y like=x buses=[b d]\n"
    + "New RegControl.x transformer=x winding=2 vreg=120 band=2 ptratio=1.92 ctprim=900\n",
    "capcontrol": LOAD
    + "New Capacitor.x bus1=b kv=11 kvar=600 numsteps=6 states=[0 0 0 0 0 0]\n"
    + "New Capacitor.y bus1=b kv=11 kvar=100 states=[0]\n"
    + "New CapControl.x capacitor=x element=line.l terminal=2 type=voltage ptratio=53\n"
    + "~ on=118.5 off=124\n",
    "invcontrol": "New PVSystem.x bus1=b kv=11 pmpp=2000 kva=2500 vmaxpu=1.2\n"
    + "New XYCurve.q npts=4 xarray=(0.5 1 1.1 1.5) yarray=(0 0 -0.5 -0.5)\n"
    + "New XYCurve.p npts=4 xarray=(0.5 1.02 1.2 1.5) yarray=(1 1 0.2 0.2)\n"
    + "New InvControl.x combimode=vv_vw vvc_curve1=q voltwatt_curve=p deltaq_factor=0.5\n"
    + "~ deltap_factor=0.5 voltagechangetolerance=1e-8 varchangetolerance=1e-7\n"
    + "~ activepchangetolerance=1e-7\n",
    "swtcontrol": LOAD
    + "New Line.m like=l bus1=a bus2=b\nNew SwtControl.x switchedobj=line.m action=open\n",
    "set": LOAD
    + GENERATOR
    + "New Load.y bus1=b kv=11 xfkva=400\nNew Load.z bus1=b kv=11 kwh=9e4\n",
}
IN_TIME = ("load", "generator", "pvsystem", "loadshape", "vsource", "set")
SHAPES = ["year", "kw", "kvar", "kw kw=600 kvar=250", "kw kw=600 pf=-0.8"]
KINDS = ("yearly", "daily", "duty")
# By `class.name` or name, or several. Further settings may follow a value, to give it an effect.
_VALUES = {
    "yearly daily duty": ["year"],
    **{f"{kind}.{name}": SHAPES for kind in ("load", "generator") for name in KINDS},
    "tyearly tdaily tduty": ["warm p-tcurve=heat"],
    "usermodel shaftmodel dynadll": ["model.dll"],
    "userdata shaftdata dynadata subname bank": ["text"],
    "csvfile pqcsvfile": ["shape.csv"],
    "mult pmult qmult": ["(0.9 0.1 0.4 1.3)", "(file=shape.csv)"],
    "z1 z0 z2": ["[0.5 3]"],
    "puz1 puz0 puz2": ["[0.4 2]"],
    "vminpu vlowpu": ["1.03 vminpu=1.08 vmaxpu=1.2"],
    "cvrwatts cvrvars": ["2.7 model=4"],
    "allocationfactor xfkva": ["0.8 xfkva=900"],
    "kwh kwhdays cfactor": ["9 kwh=1e5"],
    "pmax qmax": ["3 useactual=yes\nLoad.x.daily=x"],
    "pbase qbase": ["2 qmult=(1 3 2 4) action=normalize"],
    "%cutin %cutout": ["90 kvar=90"],
    "kvarmax kvarmaxabs": ["50", "50 kvar=-200"],
    "wattpriority pfpriority": ["yes kva=520"],
    "%pminnovars %pminkvarmax": ["150"],
    "rneut xneut": ["4 rneut=3"],
    "dischargetrigger chargetrigger": ["2 dispmode=loadlevel"],
    "maxtap mintap numtaps": ["1"],
    "phases": ["1", "1 kv=6.35", "2"],
    "vsource.phases": ["2"],
    "tap": ["1.04"],
    "set.normvminpu": ["0.93"],
    "bus1": ["a", "b.2.3.1"],
    "conn": ["delta", *(f"delta phases=1 kv=11 bus1=b.1.2 model={n}" for n in (1, 2))],
    "load.model": [*"234567", "8 zipv=(0.2 0.3 0.5 0.6 0.1 0.3 0)"],
    "model": [*"23"],
    "generator.model": [*"234567"],
    "vmaxpu": ["0.96"],
    "status": ["fixed\nSet loadmult=0.6 genmult=0.7"],
    "load.status": ["fixed\nSet loadmult=0.6", "exempt\nSet loadmult=0.6"],
    "growth": ["fast", "fast\nSet year=3"],
    "cvrcurve": ["year model=4"],
    "zipv": ["(0.5 0.5 0 -1 1 1 0) model=8", "(1 0 0 1 0 0 0.99) model=8"],
    "spectrum": ["linear"],
    "dynamiceq": [],
    "dynout": [],
    "wdgcurrents": [],
    "safemode": [],
    "basefreq": ["50", "50\nSet loadmodel=admittance"],
    "like": ["x"],
    "load.like": ["base bus1=b.2"],
    "loadshape.like": ["year"],
    "generator.dispmode": [f"{m} dispvalue={v}" for m in ("loadlevel", "price") for v in (0.5, 30)],
    "forceon": ["yes dispmode=price dispvalue=30"],
    "dutystart": ["1 duty=year"],
    "usefuel": ["yes fuelkwh=1"],
    "effcurve": ["eff"],
    "p-tcurve": ["heat temperature=70"],
    "varfollowinverter": ["yes %cutin=99 %cutout=99 kvar=90"],
    "pvsystem.controlmode": ["gfm"],
    "storage.controlmode": ["gfm"],
    "storage.state": ["charging", "idling"],
    "storage.dispmode": ["external", "follow", "price chargetrigger=30 dischargetrigger=40"],
    "%charge": ["40 state=charging"],
    "storage.%reserve": ["60 state=discharging"],
    "%idlingkw": ["9 state=idling"],
    "memorymapping": ["yes dblfile=shape.dbl"],
    "npts": ["3"],
    "interval": ["2"],
    "sinterval": ["1800"],
    "minterval": ["30"],
    "loadshape.hour": ["(0.5 2 2.5 4) interval=0"],
    "sngfile": ["shape.sng"],
    "dblfile": ["shape.dbl"],
    "loadshape.action": ["normalize"],
    "useactual": ["yes mult=(100 500 900 300)\nSet loadmult=0.5 year=4"],
    "interpolation": ["edge sinterval=5400"],
    "vsource.model": ["ideal"],
    "puzideal": ["[0.01 0.1] model=ideal"],
    "bus2": ["a.4.4.4", "b"],
    "scantype": ["zero"],
    "sequence": ["negative", "zero"],
    "transformer.phases": ["2 buses=[b.1.2.3 c.1.2]\nDisable Load.c"],
    "transformer.bus": ["c.2.3.1"],
    "transformer.conn": ["wye wdg=1 conn=wye"],
    "windings": ["3 wdg=3 bus=d kv=3 conn=delta\nNew Capacitor.d bus1=d kv=3 kvar=90"],
    "wdg": ["1 tap=1.05"],
    "buses": ["[a c]"],
    "conns": ["[wye wye]"],
    "kvs": ["[10.5 0.41]"],
    "kvas": ["[800 500]"],
    "taps": ["[1.02 0.97]"],
    "%rs": ["[0.9 1.1]"],
    "xscarray": ["[7]"],
    "ratings": ["[500]"],
    "xfmrcode": ["big"],
    "xrconst": ["yes basefreq=50"],
    "ppm_antifloat": ["20", "1e4"],
    "leadlag": ["lead"],
    "core": ["5-leg"],
    "transformer": ["y"],
    "winding": ["1 ptratio=52 tapwinding=2"],
    "tapwinding": ["1"],
    "vreg": ["124"],
    "ptratio": ["1.85"],
    "ctprim": ["300 r=2"],
    "regcontrol.bus": ["c"],
    "ptphase": ["2", "max", "min"],
    "maxtapchange": ["0", "1"],
    "tapnum": ["5", "-4\nSet controlmode=off"],
    "capcontrol.element": ["load.x terminal=1", "vsource.source terminal=1"],
    "capcontrol.terminal": ["1"],
    "capcontrol.capacitor": ["y"],
    "capcontrol.type": ["current on=0.5 off=0", "kvar on=-300 off=-900", "pf", "time"],
    "capcontrol.ptphase": ["2", "max", "min", "avg"],
    "ctphase": [f"{phase} type=current on=0.8 off=0" for phase in (2, "max", "min", "avg")],
    "vbus": ["a"],
    "controlsignal": ["year"],
    "derlist pvsystemlist": ["[pvsystem.x]"],
    "invcontrol.pvsystemlist": ["[x]"],
    "invcontrol.mode": ["voltvar", "voltwatt", "dynamicreaccurr", "wattpf", "wattvar", "avr"],
    "combimode": ["vv_drc"],
    "vvc_curve1": ["heat", "eff"],
    "voltwatt_curve voltwattch_curve wattpf_curve wattvar_curve": ["eff"],
    "dbvmax": ["1.02"],
    "offsetting": ["119.5"],
    "hysteresis_offset": ["-0.01"],
    "voltage_curvex_ref": ["avg", "ravg"],
    "voltwattyaxis": ["pavailablepu", "pctpmpppu", "kvaratingpu"],
    "rateofchangemode": ["lpf", "risefall"],
    "refreactivepower vv_refreactivepower": ["varmax"],
    "monvoltagecalc": ["max", "2"],
    "monbus": ["[a.1] monbusesvbase=[6350]"],
    "monbusesvbase": ["[6350]"],
    "controlmodel": ["1"],
    "switchedobj": ["line.l"],
    "switchedterm": ["2"],
    "swtcontrol.action normal swtcontrol.state": ["open", "close"],
    "set.mode": ["snapshot", "daily", "direct"],
    "set.controlmode": ["off", "event", "time"],
    "set.year": ["4"],
    "set.%growth": ["9 year=3"],
    "set.time": ["(2 0)"],
    "set.frequency": ["50"],
    "set.basefrequency": ["50"],
    "set.defaultbasefrequency": ["50"],
    "set.datapath": ["."],
    "set.type set.class": ["load"],
    "set.element set.object": ["load.x\nkw=300"],
    "set.defaultdaily set.defaultyearly set.ldcurve": ["year"],
    "set.autobuslist set.keeplist set.bus": ["b"],
    "set.ueregs set.lossregs set.harmonics": ["(1 5)"],
    "set.allocationfactors set.cfactors set.%normal": ["0.7"],
    "set.random": ["uniform"],
    "set.loadmodel": ["admittance"],
    "set.addtype": ["capacitor"],
    "set.voltagebases": ["[10 0.4]"],
    "set.algorithm": ["newton"],
    "set.cktmodel": ["positive"],
    "set.pricecurve": ["dear"],
    "set.reduceoption": ["shortlines"],
    "set.loadshapeclass": ["daily"],
    "set.earthmodel": ["carson"],
    "set.seasonsignal": ["eff"],
    "set.terminal": ["1"],
    "set.casename": ["run"],
    "set.circuit": ["c"],
}
VALUES = {name: values for names, values in _VALUES.items() for name in names.split()}
# With these, the peer would write files, start threads or programs, or could only be asked.
UNTRIED_OPTIONS = """
    editor log recorder querylog tracecontrol demandinterval diverbose overloadreport showexport
    voltexceptionreport registryupdate dssvisualizationtool linetypes processtime steptime numcpus
    numcores numactors activeactor cpu actorprogress parallel concatenatereports numanodes
    showreports eventlogdefault
"""


class Setting(NamedTuple):
    kind: str
    name: str
    value: str

    @property
    def subject(self):
        return "vsource.source" if self.kind == "vsource" else f"{self.kind}.x"

    def __str__(self):
        command = "Set" if self.kind == "set" else f"Edit {self.subject}"
        return f"{command} {self.name}={self.value}\n"


def questions_of(kind):
    """Return the names that OpenDSS has for a class, with the command that asks for each."""
    dss = peer()
    dss.Text.Commands(f"Clear\nSet defaultbasefrequency=60\n{BASE}{SUBJECTS[kind]}")
    if kind == "set":
        names = [dss.Executive.Option(n + 1).lower() for n in range(dss.Executive.NumOptions())]
        return {name: f"get {name}" for name in names if name not in UNTRIED_OPTIONS.split()}
    subject = Setting(kind, "", "").subject
    dss.Circuit.SetActiveClass(kind)
    dss.ActiveClass.Name(subject.partition(".")[2])
    return {name.lower(): f"? {subject}.{name}" for name in dss.Element.AllPropertyNames()}


@cache
def settings_of(kind):
    found = []
    for name, question in questions_of(kind).items():
        values = VALUES.get(f"{kind}.{name}", None if kind == "set" else VALUES.get(name))
        if values is None:
            peer().Text.Command(question)
            values = [drawn(peer().Text.Result().lower(), random.Random(f"{kind}.{name}"))]
        found += [Setting(kind, name, value) for value in values]
    return found


def drawn(present, draw):
    if present in ("yes", "no", "true", "false"):
        return "no" if present in ("yes", "true") else "yes"
    number = float(present) if present.strip("-") else 0
    if number in (-1, 0, 1):
        return "2"
    changed = number * draw.uniform(0.85, 0.97)
    return f"{changed:.3g}" if abs(number) < 10 else str(round(changed))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("settings")
    written(folder, "0.7,0.2\n1.4,0.9\n0.1,1.5\n0.5,0.3\n", "shape.csv")
    np.array([0.5, 1.25, 0.25, 1], "<f4").tofile(folder / "shape.sng")
    np.array([0.5, 1.25, 0.25, 1], "<f8").tofile(folder / "shape.dbl")
    return folder


def deviation(path, source, hour, flows):
    """Compare the snapshot, or an hour in the script's mode. Equal tables are solved once."""
    profiles, command = {}, "solve"
    if hour:
        columns = opendss.read_profiles(path).columns
        step = columns["time"].index(f"2001-01-01T{hour:02}:00:00")
        profiles = {name: column[step : step + 1] for name, column in columns.items()}
        command = f"solve hour={hour - 1} stepsize=1h number=1"
    key = pickle.dumps(([table.columns for table in source.tables.values()], profiles))
    if key not in flows:
        grid = validate(source).grid
        flows[key] = solved(at_step(grid, profiles, 0) if hour else grid)
    return deviation_pu(flows[key], their_voltages(path, command))[0]


def fault(folder, setting, mode, flows):
    """Return what is wrong with a setting in a mode, if anything."""
    is_idle = setting.name in settings.CLASSES.get(setting.kind, settings.OPTIONS).idle
    head = BASE + SUBJECTS[setting.kind]
    tail = "CalcVoltageBases\n" + f"Set mode={mode}" * bool(mode)
    path = written(folder, f"{head}{setting}{tail}")
    names = re.compile(rf"{setting.subject}\b|{re.escape(setting.name)}\b", re.IGNORECASE)
    try:
        source = read_source(path)
    except InputError as error:
        said = str(error).replace(str(path), "")
        is_named = names.search(said) and "is no property" not in said
        return None if is_named and not is_idle else f"is refused: {error}"
    # To say which shape is taken, or that the snapshot is read, excuses no other result.
    told = [str(finding) for finding in source.findings if finding.code != "mode" or not mode]
    told = [line.removeprefix(str(path)) for line in told if "Choose with" not in line]
    if any(names.search(line) for line in told if mode or "time series" not in line):
        return f"is warned of: {told}" if is_idle and not mode else None
    if setting.name == "debugtrace":
        written(folder, head + tail)  # The peer is to write no file.
    hour = 3 if "edge" in setting.value else random.Random(setting.value).randint(1, 3)
    found = deviation(path, source, hour if mode else 0, flows)
    return None if found < TOLERANCE_PU else f"differs by {found:.1e} p.u."


def modes_of(setting):
    """Return the snapshot, and for what acts in time one mode that has shapes, or all of them."""
    modes = ["daily", "yearly", "dutycycle"] if setting.kind in IN_TIME else []
    if setting.kind == "set" and setting.name in settings.OPTIONS.idle:
        modes = []
    if modes and setting.name not in (*KINDS, "status", "useactual", "cvrcurve", "dutystart"):
        modes = [random.Random(str(setting)).choice(modes[:2])]
    return ["", *modes]


@pytest.mark.parametrize("kind", SUBJECTS)
def test_a_setting_is_followed_or_named(folder, kind):
    flows = {}
    faults = [
        f"{str(setting).strip()} in {mode or 'a snapshot'} {problem}"
        for setting in settings_of(kind)
        for mode in modes_of(setting)
        if (problem := fault(folder, setting, mode, flows))
    ]
    assert not faults, "\n".join(faults)


def test_the_count_of_settings_is_that_in_the_manual():
    count = sum(len({setting.name for setting in settings_of(kind)}) for kind in SUBJECTS)
    manual = Path(opendss.__file__).parents[3] / "docs" / "opendss.md"
    assert f"{count} settings" in manual.read_text(encoding="utf-8"), count
