"""Files that are recognised but not read, and how to save each so that it is."""

import re
from pathlib import Path

from .text import head_bytes

_TO_JSON = "save it with pandapower.to_json"
_UNPACK = "Unpack it, and name the file or folder in it"
_MAT = "Load it in MATLAB or Octave and write it with savecase, or with save -v7"
# The start of the file, what it is, and the remedy.
_BY_CONTENT = (
    (
        rb"\x80[\x02-\x05][\x95}c(\]]",
        "is a pickle, which is not read since loading one can run any code",
        f"If it is a pandapower net that you trust, load it with from_pickle and {_TO_JSON}",
    ),
    (
        rb"SQLite format 3\x00",
        "is an SQLite database",
        f"If it is a pandapower net, load it with from_sqlite and {_TO_JSON}. "
        "Otherwise export its tables as CSV files, and import those with --mapping",
    ),
    (
        rb"gAAAAA[\w-]{60}",
        "is encrypted",
        f"Load it with its encryption_key, and {_TO_JSON} without",
    ),
    (rb"MATLAB 7\.3 MAT-file", "is a .mat file of version 7.3", _MAT),
    (rb"# Created by Octave|Octave-1-[LB]", "is in Octave's own format", _MAT),
    (rb"\x89HDF\r\n", "is an HDF5 file", f"If it is a MATPOWER case: {_MAT[0].lower()}{_MAT[1:]}"),
    (rb"\x1f\x8b|BZh[1-9]|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd|Rar!", "is compressed", _UNPACK),
    (
        rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis\.opendocument\.spreadsheet",
        "is an OpenDocument spreadsheet",
        "Save it as .xlsx",
    ),
    (
        rb"\x00\x01\x00\x00Standard (?:Jet|ACE) DB",
        "is an Access database",
        "Export its tables as CSV files, and import those with --mapping",
    ),
    (
        rb""".*\bppc\[["']baseMVA["']\]""",
        "is a PYPOWER case, which is a program and is not run",
        "Write it as a .mat file with scipy.io.savemat('case.mat', {'mpc': ppc})",
    ),
)
_POWERFACTORY = (
    "is a PowerFactory file",
    f"Convert the project with pandapower's PowerFactory converter, and {_TO_JSON}",
)
_BY_SUFFIX = {
    ".mat": ("is no .mat file of version 5 to 7", _MAT),
    ".raw": ("looks like a PSS/E file", "Convert it with MATPOWER's psse2mpc"),
    ".pfd": _POWERFACTORY,
    ".dgs": _POWERFACTORY,
    ".xlsb": ("is a binary workbook", "Save it as .xlsx"),
    ".zip": ("is a zip archive", _UNPACK),
}


def advice(path: Path) -> tuple[str, str] | None:
    """Return what the file is and what to do about it, if that is known."""
    head = head_bytes(path)
    for start, problem, remedy in _BY_CONTENT:
        if re.match(start, head, re.DOTALL):
            return problem, remedy
    return _BY_SUFFIX.get(path.suffix.lower())
