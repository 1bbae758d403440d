"""Install petsc4py and mpi4py for the Python that runs this script.

PETSc itself comes from PETSC_DIR if that is set, else from the distribution's package, else from
source.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import system_packages

Version = tuple[int, ...]

OLDEST = (3, 18)
SOURCE_RELEASE = (3, 26, 1)
CONSTRAINTS = Path(__file__).parents[1] / "constraints.txt"
REPORT = """
import numpy, petsc4py
petsc4py.init([])
from petsc4py import PETSc
version = ".".join(map(str, PETSc.Sys.getVersion()))
print(f"PETSc {version} works, with {numpy.dtype(PETSc.ScalarType).name} scalars.")
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scalars", choices=["complex", "real"], default="complex")
    parser.add_argument("--source", action="store_true", help="skip the distribution's package")
    parser.add_argument("--target", type=Path, help="put petsc4py in this folder, for PYTHONPATH")
    parser.add_argument("--no-mpi4py", action="store_true", help="it is installed by other means")
    options = parser.parse_args()
    target = options.target and options.target.absolute()

    if not options.no_mpi4py and not pip("-c", str(CONSTRAINTS), "mpi4py"):
        sys.exit("mpi4py could not be installed.")
    if given := os.environ.get("PETSC_DIR"):
        version = version_at(Path(given))
        if not version or version < OLDEST:
            sys.exit(
                f"PETSC_DIR is {given}, which holds no PETSc {dotted(OLDEST)} or later "
                "(include/petscversion.h). Correct it, or unset it to have PETSc installed."
            )
        if not install_bindings(Path(given), os.environ.get("PETSC_ARCH", ""), target):
            sys.exit(f"petsc4py does not build with the PETSc in {given} on this Python.")
        return
    packaged = None if options.source else distribution_petsc(options.scalars)
    if not (packaged and install_bindings(packaged, "", target)):
        install_from_source(options.scalars, target)


def distribution_petsc(scalars: str) -> Path | None:
    """Return the folder of the distribution's PETSc, installing it first if it can serve."""
    if not system_packages.has_apt():
        prefix = system_packages.output_of("pkg-config", "--variable=prefix", "PETSc")
        return Path(prefix) if prefix and serves(version_at(Path(prefix))) else None
    package = f"libpetsc-{scalars}-dev"
    offered = system_packages.output_of("apt-cache", "show", package)
    known = re.search(r"^Version: (\d+)\.(\d+)", offered, re.MULTILINE)
    if known and not serves(tuple(map(int, known.groups()))):
        return None
    system_packages.install(package)
    # Not /usr/lib/petsc or pkg-config: those name the real build whenever both are installed.
    folders = Path("/usr/lib/petscdir").glob(f"petsc*/*-{scalars}")
    return max((f for f in folders if serves(version_at(f))), key=version_at, default=None)


def serves(version: Version) -> bool:
    """Tell whether this release has bindings for this Python; Cython 0.29 stops at 3.12."""
    return version >= (3, 20) or (version >= OLDEST and sys.version_info < (3, 13))


def version_at(folder: Path) -> Version:
    header = folder / "include" / "petscversion.h"
    text = header.read_text() if header.is_file() else ""
    return tuple(map(int, re.findall(r"define PETSC_VERSION_(?:MAJOR|\w*MINOR) +(\d+)", text)))


def install_bindings(folder: Path, arch: str, target: Path | None) -> bool:
    """Build the petsc4py of the PETSc in `folder`, and tell whether that worked."""
    version = version_at(folder)
    print(f"Installing petsc4py for PETSc {dotted(version)} in {folder}", flush=True)
    if version < (3, 20):
        tools = ["cython<3", "setuptools<70"]
    elif version < (3, 24):
        tools = ["cython>=3,<3.1", "setuptools<70"]
    else:
        tools = ["cython>=3", "setuptools"]
    with tempfile.TemporaryDirectory() as scratch:
        # Old releases need old build tools, which must stay out of the user's environment.
        if not pip("--no-compile", "--target", scratch, "numpy>=2", "wheel", *tools):
            return False
        # The bindings only pass calls on, so optimising them costs minutes and gains nothing.
        build = {"PETSC_DIR": str(folder), "PETSC_ARCH": arch, "CFLAGS": "-O0 -g0 -w"}
        if version < (3, 20) and sys.version_info >= (3, 12):
            # These releases ship C that does not compile here, so Cython must write it anew, and
            # they load it with `imp`, which has left the standard library.
            pip("zombie-imp")
            settings = Path(scratch, "build.cfg")
            settings.write_text("[build_src]\nforce = 1\n")
            build["DIST_EXTRA_CONFIG"] = str(settings)
        wanted = f"petsc4py>={dotted(version[:2])},<={dotted(version)}"
        built = pip(*fresh(target), "--no-build-isolation", wanted, PYTHONPATH=scratch, **build)
        return built and works(target, scratch)


def install_from_source(scalars: str, target: Path | None) -> None:
    release = dotted(SOURCE_RELEASE)
    print(f"Building PETSc {release} from source, which takes about 12 minutes", flush=True)
    if system_packages.has_apt():
        system_packages.install("libopenblas-dev", "libopenmpi-dev", "openmpi-bin")
    configure = f"--with-scalar-type={scalars} --with-fc=0 --with-cxx=0 --with-x=0 COPTFLAGS=-O2"
    if not shutil.which("mpicc"):
        print("There is no mpicc, so this PETSc will not solve over several ranks.", flush=True)
    configure += " " + os.environ.get("PETSC_CONFIGURE_OPTIONS", "")
    if pip(*fresh(target), f"petsc=={release}", PETSC_CONFIGURE_OPTIONS=configure):
        where = system_packages.output_of(sys.executable, "-m", "petsc", "--prefix")
        if install_bindings(target / "petsc" if target else Path(where), "", target):
            return
    sys.exit("PETSc did not build. It needs a C compiler, make, BLAS and LAPACK.")


def fresh(target: Path | None) -> list[str]:
    """Options against pip's cache, which cannot tell one PETSc from another."""
    where = ["--upgrade", "--target", str(target)] if target else ["--force-reinstall"]
    return ["--no-cache-dir", "--no-deps", *where]


def pip(*arguments: str, **environment: str) -> bool:
    command = [sys.executable, "-m", "pip", "install", "-qq", "--disable-pip-version-check"]
    return subprocess.call([*command, *arguments], env=os.environ | environment) == 0


def works(target: Path | None, numpy_folder: str) -> bool:
    path = os.pathsep.join(str(folder) for folder in (target, numpy_folder) if folder)
    environment = os.environ | {"PYTHONPATH": path}
    return subprocess.call([sys.executable, "-c", REPORT], env=environment) == 0


def dotted(version: Version) -> str:
    return ".".join(map(str, version))


if __name__ == "__main__":
    main()
