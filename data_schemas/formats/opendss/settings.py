"""What becomes of each property and option: it is followed, or known to have no effect.

One that is in neither list is refused by name if it differs from its default, or gets its warning
here. "Followed" includes those of which the reader refuses some values. A class that is not listed
acts only through the admittances, the curve or the switch state that OpenDSS computes from it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from .syntax import words


@dataclass(frozen=True)
class Settings:
    """The properties of one class, by what becomes of them. `idle` ones have no effect."""

    followed: frozenset[str]
    idle: frozenset[str]
    #: What is lost without each. Of a time series only, if `in_series` has it.
    warned: Mapping[str, str] = field(default_factory=dict)
    in_series: Mapping[str, str] = field(default_factory=dict)

    def lists(self, name: str) -> bool:
        return name in self.followed or name in self.idle


# The base frequency of a load or generator matters only once it is an admittance.
_INJECTION = "phases bus1 kv conn pf kvar model vminpu vmaxpu yearly daily duty basefreq"
_ELEMENT = "enabled like"
_INVERTER = f"""
    {_INJECTION} {_ELEMENT} kva %cutin %cutout effcurve varfollowinverter kvarmax kvarmaxabs
    wattpriority pfpriority %pminnovars %pminkvarmax balanced limitcurrent controlmode usermodel
"""
# These serve dynamic and harmonic solutions, and reports.
_INVERTER_IDLE = """
    %r %x kvdc kp pitol safevoltage safemode amplimit amplimitgain dynamiceq dynout spectrum class
    userdata debugtrace
"""
_RELIABILITY = "faultrate pctperm repair"
SAME_BAND = "the regulator may end on another tap within its band"
_NO_SHIFT = "its shape is not shifted in time"

CLASSES = {
    "load": Settings(
        words(f"""
            {_INJECTION} {_ELEMENT} kw kva growth rneut xneut status xfkva allocationfactor
            cvrwatts cvrvars kwh kwhdays cfactor zipv vlowpu
        """),
        words("""
            class numcust relweight vminnorm vminemerg %mean %stddev %seriesrl puxharm xrharm
            spectrum
        """),
        in_series={"cvrcurve": "its exponents stay those of CVRwatts and CVRvars"},
    ),
    "generator": Settings(
        words(f"""
            {_INJECTION} {_ELEMENT} kw status dispmode dispvalue forceon balanced usermodel
            shaftmodel
        """),
        # The first four are for the models that hold a voltage, which are refused.
        words("""
            vpu maxkvar minkvar pvfactor kva mva xd xdp xdpp xrdp h d dynamiceq dynout spectrum
            class userdata shaftdata debugtrace fuelkwh %fuel %reserve refuel
        """),
        in_series={"dutystart": _NO_SHIFT, "usefuel": "it never runs out of fuel"},
    ),
    "pvsystem": Settings(
        words(f"{_INVERTER} irradiance pmpp %pmpp temperature p-tcurve"),
        words(_INVERTER_IDLE),
        in_series={
            "dutystart": _NO_SHIFT,
            **dict.fromkeys(("tyearly", "tdaily", "tduty"), "its temperature stays the same"),
        },
    ),
    "storage": Settings(
        words(f"""
            {_INVERTER} kw kwrated %kwrated kwhrated kwhstored %stored %reserve state %discharge
            %charge %idlingkw dispmode dischargetrigger chargetrigger timechargetrig dynadll
        """),
        # The efficiencies act on the stored energy, and a series keeps the power.
        words(f"{_INVERTER_IDLE} %effcharge %effdischarge %idlingkvar dynadata"),
    ),
    "loadshape": Settings(
        words("""
            npts interval sinterval minterval hour mult pmult qmult csvfile pqcsvfile sngfile
            dblfile action useactual pmax qmax pbase qbase interpolation like
        """),
        words("mean stddev memorymapping"),
    ),
    "vsource": Settings(
        words(f"""
            {_ELEMENT} bus1 bus2 phases basekv pu angle frequency basefreq sequence mvasc3 mvasc1
            x1r1 x0r0 isc3 isc1 r1 x1 r0 x0 z1 z0 z2 puz1 puz0 puz2 basemva model puzideal
        """),
        words("scantype spectrum"),
        in_series=dict.fromkeys(("yearly", "daily", "duty"), "it keeps its voltage"),
    ),
    "transformer": Settings(
        words(f"""
            {_ELEMENT} phases windings wdg bus conn kv kva tap %r rneut xneut buses conns kvs kvas
            taps %rs xhl xht xlt x12 x13 x23 xscarray %loadloss %noloadloss %imag maxtap mintap
            numtaps xfmrcode leadlag basefreq xrconst ppm_antifloat
        """),
        # Loading is measured against kVA, and not against the further ratings.
        words(f"""
            {_RELIABILITY} thermal n m flrise hsrise normhkva emerghkva normamps emergamps seasons
            ratings sub subname bank core rdcohms wdgcurrents
        """),
    ),
    "regcontrol": Settings(
        words(f"""
            {_ELEMENT} transformer winding tapwinding vreg band ptratio ctprim r x bus
            remoteptratio ptphase delay maxtapchange tapnum reset reversible cogen vlimit ldc_z
        """),
        # A snapshot takes no time between taps, and the reverse mode is refused.
        words("""
            tapdelay revvreg revband revr revx rev_z revthreshold revdelay revneutral basefreq
            debugtrace eventlog
        """),
        warned={"inversetime": SAME_BAND},
    ),
    "capcontrol": Settings(
        words(f"""
            {_ELEMENT} element terminal capacitor type ptratio ctratio onsetting offsetting delay
            delayoff deadtime voltoverride vmax vmin ctphase ptphase reset usermodel
        """),
        # The first two serve the types that are refused.
        words("pctminkvar controlsignal basefreq eventlog userdata"),
    ),
    "invcontrol": Settings(
        words(f"""
            {_ELEMENT} derlist pvsystemlist mode combimode vvc_curve1 voltwatt_curve voltwattyaxis
            refreactivepower
        """),
        # In turn: how OpenDSS approaches the curves, which are met exactly here; the modes and the
        # storage that are refused; and what acts only on the options that are.
        words("""
            deltaq_factor deltap_factor voltagechangetolerance varchangetolerance
            activepchangetolerance controlmodel
            dbvmin dbvmax argralowv argrahiv dynreacavgwindowlen wattpf_curve wattvar_curve
            vsetpoint voltwattch_curve
            avgwindowlen lpftau risefalllimit monbusesvbase basefreq eventlog
        """),
    ),
    "swtcontrol": Settings(
        words(f"{_ELEMENT} switchedobj switchedterm action lock normal state reset"),
        words("delay basefreq"),
    ),
}

# These are passed on to OpenDSS, and read back from it or from the elements.
CIRCUIT_OPTIONS = words("""
    %growth allocationfactors basefrequency cfactors cktmodel controlmode defaultbasefrequency
    earthmodel frequency genmult loadmodel loadmult longlinecorrection pricesignal year
""")
# These hold for a `Solve` that OpenDSS has to run.
ITERATION_OPTIONS = words("maxiterations miniterations maxcontroliter")
OPTIONS = Settings(
    CIRCUIT_OPTIONS
    | ITERATION_OPTIONS
    | words("voltagebases tolerance mode loadshapeclass datapath object element class type"),
    # In turn: the steps and method of a solution; random and harmonic solutions; the search for
    # a place for a generator; reductions; meters and reports; plots; processors.
    words("""
        hour sec time stepsize h number algorithm trapezoidal allowduplicates circuit bus terminal
        random %mean %stddev ldcurve harmonics neglectloady
        genkw genpf capkvar addtype autobuslist ueweight lossweight ueregs lossregs
        keeplist reduceoption keepload zmag numallociterations
        zonelock sampleenergymeters demandinterval diverbose overloadreport voltexceptionreport
        normvminpu normvmaxpu emergvminpu emergvmaxpu casename log recorder querylog tracecontrol
        eventlogdefault editor showexport showreports concatenatereports registryupdate linetypes
        processtime totaltime steptime
        markercode nodewidth daisysize dssvisualizationtool markswitches switchmarkercode
        marktransformers transmarkercode transmarkersize markcapacitors capmarkercode capmarkersize
        markregulators regmarkercode regmarkersize markpvsystems pvmarkercode pvmarkersize
        markstorage storemarkercode storemarkersize markfuses fusemarkercode fusemarkersize
        markreclosers reclosermarkercode reclosermarkersize markrelays relaymarkercode
        relaymarkersize
        numcpus numcores numactors activeactor cpu actorprogress parallel numanodes
    """),
)


def is_listed(kind: str, name: str) -> bool:
    """Whether a property is followed, or known to have no effect."""
    return kind not in CLASSES or CLASSES[kind].lists(name)
