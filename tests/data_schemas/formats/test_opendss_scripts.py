"""How scripts are read: as on Windows, without side effects, and with clear refusals."""

import subprocess
import sys

import numpy as np
import pytest
from feederflow.data_schemas.errors import InputError
from feederflow.data_schemas.formats import opendss, read_source
from feederflow.data_schemas.formats.opendss import plain as plain_lines
from feederflow.data_schemas.formats.opendss.engine import Engine, empty_engine
from feederflow.data_schemas.validation import load_grid
from support.foreign_files import columns_of
from support.opendss_peer import FEEDER, peer, written

pytest.importorskip("opendssdirect")

EXTRAS = """
New LoadShape.day npts=2 mult=(1 2) action=dblsave act=sngsave
New LoadShape.night 2 stddev=1 shape.csv
~ dblfile=shape.csv d
New TShape.warm npts=2 temp=(1 2) action=dblsave
New EnergyMeter.m Line.Cable 1 action=save
~ action=zonedump
New Monitor.m Line.Cable 1
Monitor.m.action=save
New Generator.g bus1=MV kv=10.5 kw=0 debugtrace=yes
Edit Generator.g deb=y
New RegControl.r transformer=Kiosk winding=2 maxtapchange=0 debugtrace=yes eventlog=yes
Set DemandInterval=true DIVerbose=true overloadreport=yes casename=run tracecontrol=yes
Set rec=yes log=yes querylog=yes showexport=yes editor=touch
Solve mode=daily number=2
CloseDI
var @what=export @where=made.csv
@what voltages @where
Export Voltages made.csv
ex currents
Show Voltages
sh taps
Plot profile
Save circuit dir=made
sa circuit
Dump debug
? Line.Cable.length
DOScmd touch made.txt
dos touch made.txt
FileEdit made.txt
AlignFile shape.csv
CvrtLoadShapes
ExportOverloads
"""


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return columns_of(load_grid(written(tmp_path_factory.mktemp("plain"), FEEDER)))


def files_in(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_an_import_leaves_no_trace_whatever_the_script_holds(tmp_path):
    written(tmp_path, FEEDER, "grid/parts/feeder.dss")
    written(tmp_path, "1.0\n2.0\n", "grid/parts/shape.csv")
    written(tmp_path, EXTRAS, "grid/parts/extras.dss")
    master = written(tmp_path, "compile parts/feeder.dss\nredirect extras", "grid/master.dss")
    (tmp_path / "work").mkdir()
    before = files_in(tmp_path)
    program = (
        "import os, sys, opendssdirect\n"
        "from feederflow.data_schemas.formats import read_source\n"
        "os.chdir('work')\n"
        "print(*read_source(sys.argv[1]).findings, sep='\\n')\n"
        "print(os.getcwd())"
    )
    command = [sys.executable, "-c", program, master]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.splitlines()[-1] == str(tmp_path / "work")
    assert "'DOScmd' is not run" in done.stdout
    assert files_in(tmp_path) == before


def test_opendss_is_given_only_definitions(tmp_path, monkeypatch):
    given, run = [], Engine.run
    monkeypatch.setattr(Engine, "run", lambda self, line: given.append(line) or run(self, line))
    written(tmp_path, "1.0\n2.0\n", "shape.csv")
    read_source(written(tmp_path, FEEDER + EXTRAS))
    assert {line.split()[0] for line in given} == {
        "clear",
        "set",
        "get",
        "new",
        "edit",
        "~",
        "reset",
    }
    for word in ("made", "file", "save", "trace", "log=", "meter", "monitor", "@", "touch"):
        assert word not in " ".join(given).lower()


def test_a_circuit_of_the_callers_own_is_left_alone(tmp_path, plain):
    peer().Text.Command("clear")
    peer().Text.Command("new circuit.mine")
    load_grid(written(tmp_path, FEEDER))
    assert peer().Circuit.Name() == "mine"


def test_no_setting_outlives_its_script(tmp_path):
    line = "new circuit.c\nnew line.a bus1=sourcebus bus2=b"
    load_grid(written(tmp_path, FEEDER))
    assert load_grid(written(tmp_path, line))["lines"]["frequency_hz"] == 60


def test_includes_are_found_as_on_windows(tmp_path, plain):
    head, _, tail = FEEDER.partition("New Line.Cable")
    written(tmp_path, "Redirect (..\\..\\HEAD)", "Sub Folder/Deep/first.DSS")
    written(tmp_path, head, "head.dss")
    written(tmp_path, "New Line.Cable" + tail, "Sub Folder/tail.txt")
    master = 'redirect "sub folder\\deep\\First.dss"\ncd "SUB FOLDER"\nCompile TAIL.TXT'
    assert columns_of(load_grid(written(tmp_path, master))) == plain


@pytest.mark.parametrize(
    "spelling",
    [
        "Line.Street.length=0.25",
        "select line.street\nlen = 0.25 ! metres, once",
        "ed object=LINE.street\nm length=(1 4 /)",
        "var @km=0.125 @it=street\nedit line.@it length={@km 2 *}",
        "batchedit line.^st.*t$ length=0.25 // all streets",
        "edit line.street linecode=lv, 0.25, units=km",
        "/* edit line.street\nlength=7 */\nedit\tline.street\u00a0length=.25\x00",
    ],
)
def test_every_way_to_set_a_property(tmp_path, plain, spelling):
    text = FEEDER.replace("length=0.25", "length=9") + spelling
    assert columns_of(load_grid(written(tmp_path, text))) == plain


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_script_as_windows_saves_it(tmp_path, encoding):
    text = FEEDER.replace("End", "Église").replace("\n", "\r\n")
    (path := tmp_path / "no_suffix").write_bytes(text.encode(encoding))
    assert load_grid(path)["buses"].ids.to_pylist() == ["grid", "mv", "lv", "église"]


def test_the_tables_keep_names_units_and_sequence_values(tmp_path):
    written(tmp_path, "end, 52.1, 5.2\nelsewhere 0 0", "places.csv")
    grid = load_grid(written(tmp_path, FEEDER + "LatLongCoords Places.csv\nSetkVBase MV kvll=10"))
    lines, buses = grid["lines"], grid["buses"]
    assert buses["nominal_kv"].tolist() == [10, 10, 0.4, 0.4]
    assert (buses["longitude"][3], buses["latitude"][3]) == (5.2, 52.1)
    assert lines["length_km"].tolist() == [2.4, 0.25]
    assert [lines[f"{name}_ohm_per_km"][0] for name in ("r", "x0")] == [0.3, 0.4]
    assert lines.strings("phases").tolist() == ["", "abcn"]
    assert grid["transformers"].strings("vector_group").tolist() == ["Dyn1"]
    assert grid["sources"].strings("substation_id").tolist() == ["village"]


@pytest.mark.parametrize(
    "data",
    ["csvfile=A.csv", "mult=[file=a.csv]", "sngfile=a.sng", "mult=(dbl=a.dbl)", "pqcsvfile=a.csv"],
)
def test_a_load_shape_from_a_file_that_is_shorter_than_announced(tmp_path, data):
    written(tmp_path, "0.5, 1\r\n2, 1\r\n", "a.csv")
    np.array([0.5, 2], "<f4").tofile(tmp_path / "a.sng")
    np.array([0.5, 2], "<f8").tofile(tmp_path / "a.dbl")
    text = f"{FEEDER}New LoadShape.s npts=9 sinterval=90 {data} action=norm\nLoad.House.daily=s"
    columns = opendss.read_profiles(written(tmp_path, text)).columns
    assert columns["time"] == ["2001-01-01T00:01:30", "2001-01-01T00:03:00"]
    assert columns["s"].tolist() == [0.25, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.5\n\n2\n", "'a.csv' has too few numbers, and its row 2 is empty"),
        ("0.5,1\n,1\n2,1\n", "has '' for number 2"),
        ("0,5;1\n1,5;1\n2;1\n", "'a.csv' has semicolons"),
    ],
)
def test_a_shape_file_that_would_be_misread_is_refused(tmp_path, text, message):
    written(tmp_path, text, "a.csv")
    with pytest.raises(InputError, match=message):
        load_grid(written(tmp_path, f"{FEEDER}New LoadShape.s npts=3 mult=(file=a.csv)"))


SHAPES = "New LoadShape.a npts=2 mult=(1 2)\nNew LoadShape.b npts=2 mult=(3 4)\n"
REGULATOR = "New RegControl.r transformer=Kiosk winding=2 "


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Redirect master.dss", "row 19: 'master.dss' includes itself"),
        ("Redirect C:\\grids\\lines.dss", "lines.dss' is not found"),
        ("Redirect .", "is not found|not a regular file"),
        ("Set DataPath=results", "'results' is not found"),
        ("Frobnicate", "'Frobnicate' is no OpenDSS command"),
        ("Reduce", "'reduce' is a command that is not carried out"),
        ("distr kw=100", "'distribute' is a command that is not carried out"),
        ("Set speed=2", "'speed' is no option"),
        ("Set cktmodel=positive", "positive-sequence model"),
        ("Set frequency=250", "harmonics are not modelled"),
        ("New Cable.a", "'Cable.a' is of no class"),
        ("New Circuit.again", "second circuit"),
        ("New Line.street bus1=a bus2=b", "is defined already, in row 14"),
        ("Edit Line.lane length=1", "'Line.lane' is not defined"),
        ("Edit Line.street colour=red", "'colour' is no property of a line"),
        ("Edit Line.street length=long", "row 19: .* is refused by OpenDSS"),
        ("Edit Line.street linecode=none_such", "row 19: .*none_such"),
        ("Edit Line.street length=@far", "'@far' has no value"),
        ("Edit Line.street phases=1e9", "is not a number from 1 to 32"),
        ("New LineSpacing.s\nLine.street.spacing=s", "row 14: 'line.street' has a spacing, but"),
        ("New LoadShape.s npts=1 mult=(1) npts=900", "comes after the points"),
        ("Edit Line.street bus2=End.-1", "is no bus with nodes from 0 to 999"),
        ("Edit Transformer.kiosk buses=[MV LV.a]", "is no bus with nodes"),
        ("New RegControl.r transformer=Kiosk winding=0", "is not a number from 1"),
        ("New LineGeometry.g nconds=2\nEdit Line.street geometry=g", "'g' has a conductor without"),
        ("Edit Line.street bus2=(file=a)", "is no list of numbers"),
        ("Edit Line.street length=1\x01", "control character"),
        ("New Reactor.m bus1=MV z1=[9 9] z2=[1 3]", "'reactor.m' has a Z2 that differs"),
        ("Open Line.street 3", "terminal or conductor"),
        ("BatchEdit Line.(a*)*b length=1", "too intricate"),
        ("New Line.a bus1=MV bus2=b r1=0 x1=0 r0=0 x0=0", 'Line "a"'),
        ("New LoadShape.a npts=2 mult=(file=master.dss)", "has 'Clear' for number 1"),
        ("New LoadShape.a npts=2 mult=(file=gone.csv)", "row 19: 'gone.csv' is not found"),
        ("New LoadShape.a npts=2 sngfile=gone.sng", "row 19: 'gone.sng' is not found"),
        ("New XYCurve.a npts=2 yarray=(file=gone.csv)", "row 19: 'gone.csv' is not found"),
        ("New Load.a bus1=End.1.x", "is no bus with nodes"),
        ("New Load.a bus1=End ph=9", "is not a number from 1 to 3"),
        ("New Transformer.a phases=4", "is not a number from 1 to 3"),
        ("New LineGeometry.g nconds=2\nNew Line.a geometry=g", "'g' has a conductor without"),
        ("New XYCurve.a npts=2 csvfile=a.csv", "only a load shape"),
        ("New Generator.a bus1=MV userm=model.dll", "names a program"),
        ("New Generator.a bus1=MV model=3", "'generator.a' has model 3, which is not modelled"),
        ("New Isource.a bus1=MV amps=9", "row 19: 'isource.a' is of a class that is not"),
        ("New AutoTrans.a", "'autotrans.a' is of a class"),
        ("New ExpControl.a", "'expcontrol.a' is of a class"),
        ("New Transformer.a windings=4", "'transformer.a' has 4 windings"),
        ("Edit Load.House model=6", "'load.house' has load model 6"),
        ("Edit Load.House model=8 zipv=[1 0 0 1 0 0 0.8]", "cut-off"),
        ("Edit Line.street bus2=End.4.5.6.7", "'line.street' has a phase on node 4"),
        ("Edit Load.House rneut=5", "neutral impedance"),
        ("Edit Vsource.source z2=[1 9]", "Z2"),
        ("Open Transformer.Kiosk 1 2", "some of its conductors open"),
        (REGULATOR + "bus=Moon", "a regulator control of the unknown bus moon"),
        (REGULATOR + "reversible=yes", "a reverse mode"),
        (REGULATOR + "ptphase=max", "highest or lowest phase"),
        (REGULATOR + "\nNew TCC_Curve.t\nSolve\nSet year=1", "'tcc_curve.t' has no points"),
        ("Set frequency=0", "no positive frequency"),
        ("Edit Load.House pf=0", "'load.house' has a power that is no number"),
        ("Clear", "defines no circuit"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(tmp_path, line, message):
    with pytest.raises(InputError, match=message):
        load_grid(written(tmp_path, FEEDER + line))
    assert [path.name for path in tmp_path.iterdir()] == ["master.dss"]


def test_what_is_disabled_needs_no_model(tmp_path, plain):
    extra = "New Isource.a bus1=MV\nDisable Isource.*\nNew Generator.a bus1=MV model=3 enabled=no"
    path = written(tmp_path, FEEDER + extra)
    assert [finding.value for finding in read_source(path).findings] == ["isource.a", "generator.a"]
    assert columns_of(load_grid(path)) == plain


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (f"{REGULATOR}\nSolve mode=daily", "row 20: 'solve' in the mode daily is not run"),
        (f"{REGULATOR}\nNew ExpControl.i\nSolve\nDisable ExpControl.i", "without expcontrol.i"),
        (f"{REGULATOR}\nSolve maxcontroliter=1\nSet loadmult=2", "Max Control Iterations"),
        (f"{REGULATOR} inversetime=yes", "'regcontrol.r' has inversetime, which is not followed"),
        ("Set seasonrating=yes", "row 19: 'seasonrating=yes' is not followed"),
        ("Set controlmode=event", "controls settle as in the static mode"),
        (f"{SHAPES}Load.Shop.cvrcurve=a", "'load.shop' has cvrcurve, which a time series does"),
        (f"{SHAPES}Edit Load.Shop daily=a yearly=b", "follows its yearly shape, and no other"),
        (f"{SHAPES}Edit Load.Shop daily=a yearly=b\nSet mode=daily", "follows its daily shape"),
        (f"{SHAPES}Edit Load.Shop duty=a", "'load.shop' follows none of its shapes"),
    ],
)
def test_what_is_not_followed_is_warned_of_by_name(tmp_path, lines, message):
    assert message in "\n".join(map(str, read_source(written(tmp_path, FEEDER + lines)).findings))


def test_a_setting_at_its_default_is_not_warned_of(tmp_path):
    lines = f"{SHAPES}{REGULATOR} inversetime=no\nSet seasonrating=false defaultdaily=default"
    assert not read_source(written(tmp_path, FEEDER + lines)).findings


def test_a_warning_names_ten_elements_and_counts_the_rest(tmp_path):
    loads = "".join(f"New Load.{n} bus1=MV cvrcurve=a\n" for n in range(25))
    findings = read_source(written(tmp_path, FEEDER + SHAPES + loads)).findings
    assert [finding.value for finding in findings] == [f"load.{n}" for n in range(10)]
    assert "The same holds for 15 more" in str(findings[-1])


@pytest.mark.parametrize(
    ("mode", "expected"),
    [
        ("", [3, 4]),
        ("Set mode=daily", [1, 2]),
        ("Solve mode=daily\nSet mode=snap", [1, 2]),
        ("Set mode=time loadshapeclass=daily", [1, 2]),
        ("Set mode=duty", [1, 2]),
        ("Set mode=y", [3, 4]),
    ],
)
def test_a_series_takes_the_shapes_of_the_scripts_mode(tmp_path, mode, expected):
    path = written(tmp_path, f"{FEEDER}{SHAPES}Edit Load.Shop daily=a yearly=b\n{mode}")
    profile = load_grid(path)["loads"].strings("profile")[1]
    assert opendss.read_profiles(path).columns[profile].tolist() == expected


def test_a_shape_in_kw_is_not_multiplied(tmp_path):
    lines = "LoadShape.b.useactual=yes\nLoad.Shop.yearly=b\nSet loadmult=0.5 year=3"
    path = written(tmp_path, FEEDER + SHAPES + lines)
    loads = load_grid(path)["loads"]
    multipliers = opendss.read_profiles(path).columns[loads.strings("profile")[1]]
    assert loads["p_kw"][1] * multipliers == pytest.approx([3, 4])


@pytest.mark.parametrize(
    "line",
    [
        "New Load.a(1) bus1=x.1 ph=1, kW = 2 ! kvar=3",
        'New object="Load.a/b" bus1=x.1.2.3. kw=(1 2 +) // pf=1',
        "New Transformer.a buses=(MV.1.2.3, X) kvs='10.5 .4' %R=1\n~ wdg=2 %r=2\nmore xhl=3",
        "BatchEdit Load..* kw=3 vminpu=0.6\n~ kw=4",
        "New Line.a bus1=MV bus2=X linecode=mv\n\n~ len=2\nSelect Line.Cable\n~ len=3",
        "New Line.a bus1=MV bus2=X rmatrix=[1|0 1|0 0 1]\tlen=2 units=m switch= y",
    ],
)
def test_a_plain_line_gives_what_it_would_word_by_word(tmp_path, monkeypatch, line):
    path = written(tmp_path, FEEDER + line)
    quick = columns_of(load_grid(path))
    monkeypatch.setattr(plain_lines, "definition", lambda *_: None)
    assert columns_of(load_grid(path)) == quick


@pytest.mark.parametrize(
    "line",
    [
        "New Generator.a kw=1 userm=a.dll",
        "New Generator.a deb=yes",
        "New Load.a zipv=(file=a.csv)",
        "New Load.a zipv=file=a.csv",
        "New Load.a kw=@power",
        "New Load.a 3 x",
        "New Load.a kw=1 x",
        "New Load.a kw=(1",
        "New Monitor.a action=save",
        "New LoadShape.a csvfile=a.csv",
        "Export voltages",
    ],
)
def test_a_line_that_could_do_more_than_define_is_not_plain(line):
    with empty_engine() as engine:
        assert plain_lines.definition(engine, "New Load.a kw=1", "")
        assert plain_lines.definition(engine, line, "load") is None


def test_names_that_differ_only_in_case_are_not_guessed_between(tmp_path):
    for name in ("Lines.dss", "LINES.dss"):
        written(tmp_path, name, name)
    if len(list(tmp_path.iterdir())) == 1:
        pytest.skip("this file system ignores letter case")
    with pytest.raises(InputError, match=r"could be LINES\.dss or Lines\.dss"):
        load_grid(written(tmp_path, "redirect lines.dss"))


@pytest.mark.parametrize(
    ("times", "depth", "message"), [(1, 70, "64 nested includes"), (2, 40, "1,000 times")]
)
def test_includes_past_the_limits(tmp_path, times, depth, message):
    for level in range(depth):
        written(tmp_path, f"redirect {level + 1}.dss\n" * times, f"{level}.dss")
    written(tmp_path, "", f"{depth}.dss")
    with pytest.raises(InputError, match=message):
        load_grid(tmp_path / "0.dss")


def test_a_variable_that_doubles_past_the_limit(tmp_path):
    with pytest.raises(InputError, match="limit of 100,000 characters"):
        load_grid(written(tmp_path, "var @a=1\n" + "var @a=(@a @a)\n" * 60))
