"""What of a script reaches OpenDSS. All else is passed over or refused, and never run."""

from .syntax import words

# Reports, plots, files, programs and steps of a solution: none of them changes the circuit.
# `Script` carries out the commands that define it. Any other command is refused.
IDLE_COMMANDS = words("""
    // ? about abort addbusmarker alignfile allpceatbus allpdeatbus buildy buscoords calcincmatrix
    calcincmatrix_o calclaplacian calcvoltagebases cktlosses classes cleanup clearbusmarkers closedi
    comhelp comparecases currents cvrtloadshapes di_plot dump export exportoverloads
    exportvviolations fileedit finishtimestep formedit get giscoords help init interpolate losses
    makebuslist next nodediff nodelist panel phaselosses plot powers pstcalc puvoltages quit
    refine_buslevels relcalc reprocessbuses rotate sample save seqcurrents seqpowers
    seqvoltages setbusxy show summary top totalpowers totals userclasses uuids variable varnames
    varvalues vdiff visualize voltages wait yearlycurves ysc zsc zsc012 zsc10 zscrefresh
    _initsnap _samplecontrols _showcontrolqueue _solvedirect _solvenocontrol _solvepflow
""")

ELEMENTS = (
    *("vsource", "line", "transformer", "regcontrol", "capacitor", "reactor", "fault"),
    *("load", "generator", "pvsystem", "storage", "swtcontrol", "fuse", "recloser", "relay"),
    *("capcontrol", "invcontrol"),
)
# The controls whose state a solution changes.
MOVING_CONTROLS = ("regcontrol", "capcontrol")
# Those of which nothing is read once the script turns all controls off.
IDLE_WHEN_OFF = ("capcontrol", "invcontrol")
CLASSES = frozenset(ELEMENTS) | words("""
    cndata growthshape linecode linegeometry linespacing loadshape tcc_curve tsdata wiredata
    xfmrcode xycurve
""")
# Meters, which write files, and data that a load flow does not use.
IDLE_CLASSES = words("dynamicexp energymeter monitor priceshape sensor spectrum tshape")
# Not modelled, but without effect once the script turns all controls off.
CONTROLS = words("""
    espvlcontrol expcontrol gendispatcher storagecontroller upfccontrol
""")

# These write files, or name objects of the classes that OpenDSS is not told of, or buses
# that it does not check.
WITHHELD_PROPERTIES = words("""
    debugtrace dynadata dynamiceq dynout eventlog memorymapping shaftdata spectrum tdaily tduty
    tyearly userdata monbus vbus
""")
PROGRAM_PROPERTIES = words("dynadll shaftmodel usermodel")
FILE_PROPERTIES = words("csvfile dblfile pqcsvfile sngfile")

# OpenDSS sets memory aside for these or indexes it with them, unchecked.
COUNTS = {
    **dict.fromkeys(("phases", "nphases", "nconds", "windings"), (1, 32)),
    **dict.fromkeys(("cond", "wdg", "winding", "tapwinding"), (1, 32)),
    **dict.fromkeys(("monitoredterm", "switchedterm", "terminal"), (1, 32)),
    **dict.fromkeys(("numsteps", "seasons", "shots"), (1, 1000)),
    "npts": (0, 50_000_000),
}
AT_MOST_THREE_PHASES = words("transformer xfmrcode load generator pvsystem storage")
MAX_INCLUDE_DEPTH = 64
MAX_READINGS_OF_A_FILE = 1000
MAX_VARIABLE_CHARACTERS = 100_000
MAX_PATTERN_CHARACTERS = 200
