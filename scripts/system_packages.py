"""Install the named Debian or Ubuntu packages that are missing, after saying which."""

import os
import shutil
import subprocess
import sys


class NeedsRoot(SystemExit):
    """Ends the script with the one command that an administrator has to run."""

    def __init__(self, packages: list[str]) -> None:
        install = f"apt-get install -y --no-install-recommends {' '.join(packages)}"
        super().__init__(
            "Installing system packages needs root. Run this one command, then try again:\n\n"
            f"    sudo sh -c 'apt-get update && {install}'\n"
        )


def has_apt() -> bool:
    return shutil.which("apt-get") is not None


def output_of(*command: str) -> str:
    """Return what a command prints, or nothing if it fails or does not exist."""
    if not shutil.which(command[0]):
        return ""
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    return done.stdout.strip() if done.returncode == 0 else ""


def install(*packages: str) -> None:
    """Install those of `packages` that are not there yet."""
    missing = [
        name
        for name in packages
        if output_of("dpkg-query", "-W", "-f=${db:Status-Status}", name) != "installed"
    ]
    if not missing:
        return
    if os.geteuid() != 0:
        raise NeedsRoot(missing)
    print(f"Installing with apt-get: {' '.join(missing)}", flush=True)
    apt = ["apt-get", "-qq", "-o", "DPkg::Lock::Timeout=300"]
    # One unreachable source makes the update fail, while the packages may still be had.
    subprocess.run([*apt, "update"], check=False)
    done = subprocess.run(
        [*apt, "install", "-y", "--no-install-recommends", *missing],
        env=os.environ | {"DEBIAN_FRONTEND": "noninteractive"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        check=False,
    )
    if done.returncode:
        sys.exit(f"{done.stdout}\napt-get could not install {' '.join(missing)}.")


if __name__ == "__main__":
    if has_apt():
        install(*sys.argv[1:])
    else:
        print(f"There is no apt-get here. Install these by other means: {' '.join(sys.argv[1:])}")
