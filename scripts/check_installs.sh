#!/usr/bin/env bash
# Install the last commit twice, each time in a clean environment outside the checkout:
#   lowest   from a wheel, with the lowest version of each library that pyproject.toml allows
#   newest   from git, with the newest libraries, on the newest Python for which they have wheels
# Each runs the demo and the tests that hold feederflow to its releases. Neither has PETSc, so the
# demo must say that SuperLU solved.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
uv=$root/.venv/bin/uv
python=$root/.venv/bin/python
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
unset PYTHONPATH PYTHONDONTWRITEBYTECODE NUMBA_CACHE_DIR
project=$scratch/clone/pyproject.toml

# Print the path of the newest Python on which no library has to be compiled.
newest_python() {
    local own minor
    own=$("$python" -c 'import sys; print(sys.version_info.minor)')
    minor=$own
    while "$uv" pip compile --quiet --python "$python" --python-version "3.$((minor + 1))" \
        --only-binary :all: "$project" >/dev/null 2>&1; do
        minor=$((minor + 1))
    done
    if "$uv" python find --system --no-project "3.$minor" 2>/dev/null; then
        return
    elif command -v micromamba >/dev/null; then
        micromamba create --quiet --yes --prefix "$scratch/python" --channel conda-forge \
            "python=3.$minor" >&2
        echo "$scratch/python/bin/python"
    else
        echo "Neither Python 3.$minor nor micromamba is here, so 3.$own stands in for it." >&2
        echo "$python"
    fi
}

# Taking the libraries with uv saves pip a minute.
add() {
    "$uv" pip install --quiet --python env/bin/python "$@"
}

# check NAME REQUIREMENT PYTEST_ARGUMENT...
check() {
    local name=$1 requirement=$2
    shift 2
    env/bin/pip install -qq --disable-pip-version-check "$requirement"
    if ! env/bin/feederflow demo --buses 100k >log 2>&1 || ! grep -qi superlu log; then
        cat log
        echo "The $name install failed, or did not say that SuperLU solved."
        return 1
    fi
    if ! (cd ../clone && "../$name/env/bin/pytest" -q -p no:cacheprovider --timeout 600 \
        --basetemp "../$name/tests" "$@") >log 2>&1; then
        cat log
        echo "The $name install failed its tests."
        return 1
    fi
    echo "The $name install, on $(env/bin/python --version), ran the demo: $(tail -n 1 log)"
}

lowest() {
    mkdir "$scratch/lowest" && cd "$scratch/lowest"
    "$python" -m venv env
    add --resolution lowest-direct --requirements "$project" --extra s3
    "$uv" pip freeze --quiet --python env/bin/python >held.txt
    add --constraint held.txt pytest pytest-timeout 'moto[s3]' flask flask-cors
    check lowest "$scratch"/dist/*.whl tests/released \
        tests/pipeline/execution/test_s3.py::test_workers_read_from_and_write_to_a_bucket
}

newest() {
    mkdir "$scratch/newest" && cd "$scratch/newest"
    local interpreter
    interpreter=$(newest_python)
    "$interpreter" -m venv env
    add --requirements "$project" pytest pytest-timeout
    check newest "git+file://$scratch/clone" tests/released
}

git clone --quiet "$root" "$scratch/clone"
"$uv" build --quiet --python "$python" --out-dir "$scratch/dist" "$scratch/clone"
lowest &
first=$!
newest &
second=$!
status=0
wait $first || status=1
wait $second || status=1
exit $status
