"""Switched capacitors, remote regulators and inverters come to rest where OpenDSS's do."""

import numpy as np
import pytest
from feederflow.data_schemas.errors import InputError
from feederflow.data_schemas.validation import load_grid
from support.opendss_peer import deviation_pu, solved, their_voltages, written

pytest.importorskip("opendssdirect")

FEEDER = """
New Circuit.c basekv=11 bus1=a mvasc3=200 mvasc1=180
New LineCode.k r1=0.4 x1=0.4 r0=1.2 x0=1.3 c1=10 c0=5 units=km
New Line.l bus1=a bus2=b length=3 units=km linecode=k
New Transformer.t buses=[b r] kvs=[11 11] kvas=[5000 5000] xhl=1 %loadloss=0.1
New Line.m bus1=r bus2=e length=3 units=km linecode=k
New Load.x bus1=e kv=11 kw=1500 kvar=900 vminpu=0.7
New Load.y phases=1 bus1=e.2 kv=6.35 kw=200 kvar=90 vminpu=0.7
Set VoltageBases=[11]
"""
BANK = "New Capacitor.k bus1=e kv=11 kvar=1800 numsteps=6 {}\nNew CapControl.k capacitor=k {}\n"
OFF = "states=[0 0 0 0 0 0]"
VOLTAGE = "element=line.m terminal=2 type=voltage ptratio=52.92 on=114 off=118"
KVAR = "element=line.l type=kvar on=250 off=-250"
REGULATOR = "New RegControl.t transformer=t winding=2 vreg=123 band=2 ptratio=52.92"
STEPPED = {
    "on by voltage": BANK.format(OFF, VOLTAGE),
    "off by voltage": BANK.format("", f"{VOLTAGE} on=110 off=115"),
    **{
        f"by the voltage of phase {phase}": BANK.format(OFF, f"{VOLTAGE} ptphase={phase}")
        for phase in (2, "avg", "min", "max")
    },
    "a delta bank": "New Capacitor.k bus1=e kv=11 kvar=400 conn=delta states=[0]\n"
    f"New CapControl.k capacitor=k {VOLTAGE} ptratio=91.66 ptphase=3",
    "on by kvar": BANK.format(OFF, KVAR),
    "off by kvar": BANK.format("", KVAR),
    "kvar at the far end": BANK.format(
        OFF, "element=line.m terminal=2 type=kvar on=-990 off=-1500"
    ),
    "kvar of a transformer": BANK.format(OFF, f"{KVAR} element=transformer.t"),
    "a voltage override": BANK.format(
        OFF, f"{KVAR} on=5000 off=-5000 voltoverride=yes vmin=115 element=line.m ptratio=52.92"
    ),
    **{
        f"by the current of phase {phase}": BANK.format(
            OFF, f"element=line.m type=current ctratio=10 on=9.4 off=2 ctphase={phase}"
        )
        for phase in (1, 2, "avg", "max")
    },
    "an opened capacitor": BANK.format("numsteps=1 kvar=900", VOLTAGE) + "Open Capacitor.k",
    "a single-phase capacitor": "New Capacitor.k phases=1 bus1=e.2 kv=6.35 kvar=200 states=[0]\n"
    f"New CapControl.k capacitor=k {VOLTAGE} ptphase=2",
    "the capacitor first": BANK.format(OFF, f"{VOLTAGE} delay=5") + REGULATOR,
    "the regulator first": BANK.format(OFF, f"{VOLTAGE} delay=50 off=130") + REGULATOR,
    "both at once": BANK.format(OFF, f"{VOLTAGE} off=130") + REGULATOR,
    "off after the regulator": BANK.format(OFF, f"{VOLTAGE} delay=5 delayoff=90") + REGULATOR,
    "a solve before a change": BANK.format(OFF, VOLTAGE) + "Solve\nLoad.x.kw=1000",
    "a remote bus": f"{REGULATOR} bus=e",
    "a remote bus and compensation": f"{REGULATOR} bus=e r=3",
    "a remote node": f"{REGULATOR} bus=e.2.3.1 remoteptratio=52",
}


def deviation(tmp_path, text, *commands):
    path = written(tmp_path, FEEDER + text)
    return deviation_pu(solved(path), their_voltages(path, *commands))[0]


@pytest.mark.parametrize("name", STEPPED)
def test_controls_that_act_in_steps(tmp_path, name):
    assert deviation(tmp_path, STEPPED[name]) < 1e-6


PV = "New PVSystem.p bus1=e kv=11 pmpp=5000 kva=5500 vmaxpu=1.3 {}\n"
CURVES = """
New XYCurve.q npts=6 xarray=(0.5 0.92 0.98 1.02 1.08 1.5) yarray=(0.6 0.6 0 0 -0.5 -0.5)
New XYCurve.line npts=2 xarray=(0.98 1.02) yarray=(0.2 -0.2)
New XYCurve.p npts=4 xarray=(0.5 1.02 1.1 1.5) yarray=(1 1 0.2 0.2)
New InvControl.i vvc_curve1=q voltwatt_curve=p deltaq_factor=0.2 deltap_factor=0.2
~ voltagechangetolerance=1e-9 varchangetolerance=1e-8 activepchangetolerance=1e-8 """
INVERTERS = {
    "a current limit that is not reached": PV.format("limitcurrent=yes vmaxpu=1.01"),
    "a current limit": PV.format("limitcurrent=yes vminpu=1.1 pf=0.95"),
    "a current limit in a delta": PV.format("limitcurrent=yes vminpu=1.1 conn=delta"),
    "storage with a current limit": "New Storage.s bus1=e kv=11 kwrated=500 kva=500 "
    "state=discharging limitcurrent=yes vminpu=0.99",
    "volt-var": PV.format("") + CURVES + "mode=voltvar",
    "volt-var at night": PV.format("irradiance=0") + CURVES + "mode=voltvar",
    "a curve that goes on": PV.format("") + CURVES + "mode=voltvar vvc_curve1=line",
    "of the most kvar": PV.format("kvarmaxabs=3000")
    + CURVES
    + "mode=voltvar refreactivepower=varmax",
    "up to the most kvar": PV.format("kvarmaxabs=200") + CURVES + "mode=voltvar",
    **{
        f"a full inverter, wattpriority={word}": PV.format(f"kva=5010 wattpriority={word}")
        + f"{CURVES} mode=voltvar refreactivepower=varmax"
        for word in ("yes", "no")
    },
    **{
        f"volt-watt on {axis}": PV.format("irradiance=0.95 %pmpp=98")
        + f"{CURVES} mode=voltwatt voltwattyaxis={axis}"
        for axis in ("pmpppu", "pavailablepu", "pctpmpppu", "kvaratingpu")
    },
    "both curves": PV.format("") + CURVES + "combimode=vv_vw",
    "one phase, and one off the list": PV.format("")
    + "New PVSystem.q phases=1 bus1=e.3 kv=6.5 pmpp=300 kva=400 vmaxpu=1.3"
    + f"{CURVES} combimode=vv_vw derlist=[pvsystem.q]",
    "defined after the control": f"{CURVES} mode=voltvar\n" + PV.format(""),
}


@pytest.mark.parametrize("name", INVERTERS)
def test_inverters(tmp_path, name):
    assert deviation(tmp_path, INVERTERS[name], "set maxcontroliter=2000", "solve") < 2e-6


@pytest.mark.parametrize("seed", range(12))
def test_random_capacitors_and_delays(tmp_path, seed):
    rng, text = np.random.default_rng(seed), ""
    for number, bus in enumerate("bree"):
        on, delays = rng.uniform(113, 121), rng.choice([10, 15, 30], 2)
        text += f"""
            New Capacitor.{number} bus1={bus} kv=11 kvar=400 states=[{rng.integers(2)}]
            New CapControl.{number} capacitor={number} {VOLTAGE} on={on} off={on + 4}
            ~ delay={delays[0]} delayoff={delays[1]} ptphase={rng.integers(1, 4)}"""
    assert deviation(tmp_path, f"{text}\n{REGULATOR} vreg={rng.uniform(118, 126)}") < 1e-6


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (BANK.format("", "element=line.l type=pf"), "type=powerfactor"),
        (BANK.format("conn=delta", VOLTAGE), "a delta capacitor of several steps"),
        (f"{REGULATOR} bus=e ptphase=2", "another phase of a remote bus"),
        (BANK.format("", "element=load.x type=kvar"), "load.x to watch"),
        (BANK.format("kvar=[1 2 3 4 5 6]", VOLTAGE), "unequal steps"),
        (PV.format("") + CURVES + "mode=dynamicreaccurr", "in the mode dynamicreaccurr"),
        (PV.format("") + CURVES + "mode=voltvar hysteresis_offset=-0.01", "hysteresis_offset"),
        (PV.format("") + CURVES + "mode=voltvar monvoltagecalc=max", "monvoltagecalc"),
        (PV.format("") + CURVES + "mode=voltvar vvc_curve1=p", "a volt-var curve other than"),
        (PV.format("pf=0.9") + CURVES + "mode=voltwatt", "a power factor of its own"),
        (PV.format("") + "New InvControl.i mode=voltvar", "without a curve"),
        (PV.format("") + CURVES + "derlist=[p]", "'p' is no PV system"),
        (f"{PV.format('')}{CURVES} monbus=[z]\n{REGULATOR}\nSolve\nLoad.x.kw=1", "monbus"),
    ],
)
def test_what_is_not_modelled_is_named(tmp_path, text, told):
    with pytest.raises(InputError, match=told):
        load_grid(written(tmp_path, FEEDER + text))
