#!/usr/bin/env bash
# Install the last commit from a wheel and from git, each in a clean environment outside the
# checkout, and run the demo there. Neither has PETSc, so the run must say that SuperLU solved.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
uv=$root/.venv/bin/uv
python=$root/.venv/bin/python
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
unset PYTHONPATH PYTHONDONTWRITEBYTECODE

check() {
    local name=$1 requirement=$2
    mkdir "$scratch/$name"
    cd "$scratch/$name"
    "$python" -m venv env
    # The newest dependencies, as a user gets them. Taking them with uv saves pip a minute.
    "$uv" pip install --quiet --python env/bin/python --requirements "$scratch/clone/pyproject.toml"
    env/bin/pip install -qq --disable-pip-version-check "$requirement"
    if ! env/bin/feederflow demo --buses 100k >log 2>&1 || ! grep -qi superlu log; then
        cat log
        echo "The install from $name failed, or did not say that SuperLU solved."
        return 1
    fi
    echo "The install from $name ran the demo with SuperLU."
}

git clone --quiet "$root" "$scratch/clone"
"$uv" build --quiet --python "$python" --out-dir "$scratch/dist" "$scratch/clone"
check wheel "$scratch"/dist/*.whl &
wheel=$!
check git "git+file://$scratch/clone" &
git=$!
status=0
wait $wheel || status=1
wait $git || status=1
exit $status
