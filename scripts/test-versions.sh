#!/bin/sh
# Runs the core tests with the lowest versions that pyproject.toml allows, and with the newest on Python 3.13.
# "lowest" or "newest" picks one; further arguments go to pytest. LOWEST_PYTHON and NEWEST_PYTHON name the Pythons.
set -eu
cd "$(dirname "$0")/.."
sh scripts/setup.sh
runs=${1:-lowest newest}
[ $# -eq 0 ] || shift
[ $# -gt 0 ] || set -- tests/baselines tests/costs tests/estimators tests/files tests/regions tests/released tests/tables \
    tests/test_problem.py tests/experiments/test_store.py
for run in $runs; do
    case $run in
        lowest) python=${LOWEST_PYTHON:-3.11} resolution=lowest-direct ;;
        newest) python=${NEWEST_PYTHON:-3.13} resolution=highest ;;
        *) echo "usage: $0 [lowest|newest] [pytest's arguments]" >&2; exit 2 ;;
    esac
    .venv/bin/uv venv --quiet --clear --no-python-downloads --python "$python" ".venv-$run"
    .venv/bin/uv pip install --quiet --python ".venv-$run" --resolution "$resolution" --editable ".[dev]"
    PATH="$PWD/.venv-$run/bin:$PATH" NUMBA_CACHE_DIR="$PWD/.venv-$run/numba" OPENBLAS_NUM_THREADS=1 \
        python -m pytest -n 2 --dist loadfile -m "not pinned" "$@"
done
