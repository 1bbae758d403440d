"""What a release is held to: the stores that it writes, what it reads from them, and its interface.

Only the public API is used, so that any version can run this. To pin a new release, copy the
`inputs` of the last one to a new folder beside it, and let the release itself run

    python tests/released/pins.py tests/data_schemas/stores/released/VERSION
"""

import inspect
import json
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zlib
from contextlib import chdir
from pathlib import Path

from feederflow import pipeline

FIXTURES = Path(__file__).parents[1] / "data_schemas" / "stores" / "released"
RELEASES = sorted(folder for folder in FIXTURES.iterdir() if folder.is_dir())
#: The function, its first argument in `inputs`, and its keywords.
CASES = {
    "snapshot": ("solve", "two-towns", {}),
    "collapse": ("solve", "two-towns", {"load_scale": 5}),
    "three-phase": ("solve", "street", {"phases": True}),
    "scenarios": ("study", "scenarios.toml", {}),
    "design-peaks": ("study", "design-peaks.toml", {}),
    "growth": ("study", "growth.toml", {}),
    "series": ("study", "series.toml", {}),
    "three-phase-series": ("study", "three-phase-series.toml", {}),
    "dsm": ("study", "dsm.toml", {}),
    "optimum": ("optimize", "optimum.toml", {}),
}
TABLES = ("buses", "branches", "customers", "substations")
MORE_TABLES = {"growth": ("years",), "optimum": ("setpoints", "limits")}


def run(case, inputs, results, **run_options):
    function, source, keywords = CASES[case]
    return getattr(pipeline, function)(inputs / source, results, **keywords, **run_options)


def read_out(case, results, folder):
    """Write into `folder` all that a user can read from the results."""
    folder.mkdir()
    for table in (*TABLES, *MORE_TABLES.get(case, ())):
        pipeline.export(results, table, folder / f"{table}.csv", steps=False)
    for table in ("buses", "branches") if "series" in case else ():
        pipeline.export(results, table, folder / f"{table}-steps.csv")
    substations = sorted(set(results.substations()["substation_id"]))
    arrays = {name: _arrays(results.to_xarray(name)) for name in substations}
    _write_json(folder / "arrays.json", arrays)
    _write_json(folder / "summary.json", results.summary())
    first, last = results.scenarios[0], results.scenarios[-1]
    comparison = pipeline.compare(results, results, old_scenario=first, new_scenario=last)
    _write_json(folder / "comparison.json", comparison.counts)
    comparison.problems().to_csv(folder / "problems.csv", index=False)


def _arrays(dataset):
    return {
        name: {
            "dimensions": array.dims,
            "units": array.attrs.get("units"),
            "values": (array.values.astype(str) if array.dtype.kind == "M" else array.values)
            .ravel()
            .tolist(),
        }
        for name, array in dataset.variables.items()
    }


def interface(results, inputs):
    """List the public names with their arguments, and the commands with their flags."""
    public = {name: getattr(pipeline, name) for name in pipeline.__all__}
    held = {
        "Comparison": pipeline.compare(results, results),
        "DataQuality": pipeline.check(inputs / "street"),
        "InputError": pipeline.InputError("problem"),
        "Limits": pipeline.Limits(),
        "Results": results,
    }
    return {
        "names": {name: _arguments(value) for name, value in public.items()},
        "bases": {
            name: [base.__name__ for base in value.__mro__[1:]]
            for name, value in public.items()
            if inspect.isclass(value)
        },
        "members": {
            name: {m: _arguments(getattr(one, m)) for m in dir(one) if not m.startswith("_")}
            for name, one in held.items()
        },
        "commands": _commands(),
    }


def _arguments(value):
    """Return each argument as [name, kind] or [name, kind, default], or None for a plain value."""
    if not (inspect.isfunction(value) or inspect.ismethod(value) or inspect.isclass(value)):
        return None
    try:
        parameters = inspect.signature(value).parameters.values()
    except ValueError:
        return None
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])]
        for p in parameters
    ]


def _commands():
    """Starting the program changes its process, so that gets one of its own."""
    script = Path(__file__).with_name("commands.py")
    return json.loads(subprocess.check_output([sys.executable, script]))


def _write_json(path, content, indent=None):
    path.write_text(json.dumps(content, indent=indent) + "\n")


def _remove_the_machine(store, inputs):
    """Take the host's name and the folder of the inputs out of a store's attributes."""
    for file in store.rglob("zarr.json"):
        metadata = json.loads(file.read_text())
        if "feederflow" not in (attributes := metadata["attributes"]):
            continue
        before = json.dumps(attributes["feederflow"])
        ours = json.loads(before.replace(f"{inputs}/", ""))
        for entry in ours.get("runs", ()):
            entry["host"] = "example"
        if (text := json.dumps(ours)) != before:
            attributes |= {"crc32": zlib.crc32(text.encode()), "feederflow": ours}
            file.unlink()  # It may be a hard link.
            file.write_text(json.dumps(metadata))


def _without_owner(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


def pin(release):
    """Write an archive for each case, and `interface.json`, into the release's folder."""
    for case in CASES:
        with tempfile.TemporaryDirectory() as name, chdir(work := Path(name).resolve()):
            inputs, packed = shutil.copytree(release / "inputs", work / "inputs"), work / "packed"
            run(case, inputs, packed / "results.zarr")
            if case in ("snapshot", "three-phase"):
                pipeline.import_grid(inputs / CASES[case][1], packed / "grid.zarr")
            _remove_the_machine(packed, inputs)
            results = pipeline.open_results(packed / "results.zarr")
            read_out(case, results, packed / "read")
            with tarfile.open(release / f"{case}.tar.xz", "x:xz") as archive:
                for entry in sorted(packed.iterdir()):
                    archive.add(entry, entry.name, filter=_without_owner)
            if case == "snapshot":
                _write_json(release / "interface.json", interface(results, inputs), indent=1)


if __name__ == "__main__":
    pin(Path(sys.argv[1]).resolve())
