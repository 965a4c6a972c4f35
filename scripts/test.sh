#!/bin/sh
# Sets up, then runs the tests on two workers. Arguments go to pytest.
set -eu
sh "$(dirname "$0")/setup.sh"
if [ -n "${FYINV_DATA_DIR:-}" ]; then FYINV_DATA_DIR=$(cd "$FYINV_DATA_DIR" && pwd); fi
cd "$(dirname "$0")/.."
export PATH="$PWD/.venv/bin:$PATH" OPENBLAS_NUM_THREADS=1
# The tests start many processes, each of which would otherwise compile fyinv's source again.
unset PYTHONDONTWRITEBYTECODE
# The files keep the order that tests/conftest.py gives them.
exec python -m pytest -n 2 --dist loadfile --no-loadscope-reorder "$@"
