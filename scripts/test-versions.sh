#!/bin/sh
# Runs the core tests and those of the extras with exactly the lowest versions that pyproject.toml names, and with the
# newest on Python 3.13. "lowest" or "newest" picks one; further arguments go to pytest.
# LOWEST_PYTHON and NEWEST_PYTHON name the Pythons. EXTRAS can leave out torch, whose CUDA build takes 3 GB.
set -eu
cd "$(dirname "$0")/.."
sh scripts/setup.sh
runs=${1:-lowest newest}
[ $# -eq 0 ] || shift
[ $# -gt 0 ] || set -- tests/baselines tests/costs tests/estimators tests/files tests/networks tests/parametric \
    tests/regions tests/released tests/tables tests/test_problem.py tests/test_torch.py \
    tests/experiments/test_store.py tests/experiments/pipeline
for run in $runs; do
    case $run in
        lowest) python=${LOWEST_PYTHON:-3.11} relation='==' ;;
        newest) python=${NEWEST_PYTHON:-3.13} relation='>=' ;;
        *) echo "usage: $0 [lowest|newest] [pytest's arguments]" >&2; exit 2 ;;
    esac
    .venv/bin/uv venv --quiet --clear --no-python-downloads --python "$python" ".venv-$run"
    # Pinned, so that a lowest version which cannot be installed with the others is an error.
    grep -oE '"[A-Za-z][][A-Za-z-]*>=[0-9.]+' pyproject.toml | sed -E "s/\"|\[.*\]//g; s/>=/$relation/" >".venv-$run/pins"
    .venv/bin/uv pip install --quiet --python ".venv-$run" --constraint ".venv-$run/pins" \
        --editable ".[dev,docs,${EXTRAS:-cluster,geo,pipeline,torch}]"
    ".venv-$run/bin/mkdocs" build --quiet --strict --site-dir ".venv-$run/site"
    PATH="$PWD/.venv-$run/bin:$PATH" NUMBA_CACHE_DIR="$PWD/.venv-$run/numba" OPENBLAS_NUM_THREADS=1 \
        python -m pytest -n 2 --dist loadfile -m "not pinned" "$@"
done
