#!/bin/sh
# Sets up, installs the peers into an environment of their own, and runs the benchmark. Arguments go to it.
set -eu
cd "$(dirname "$0")/.."
sh scripts/setup.sh
if [ ! -e .venv-peers/installed ]; then
    .venv/bin/python -m venv .venv-peers
    complete=yes
    for packages in "numba scikit-learn" "torch==2.13.0 pyepo==2.2.7" invopt==0.0.7 xlogit==0.2.7 \
        routingkit-cch==0.1.4 micropurc==0.1.2 cvxpylayers==1.2.0; do
        # shellcheck disable=SC2086
        .venv-peers/bin/python -m pip install --quiet $packages || { echo "Skipping $packages" >&2; complete=; }
    done
    [ -z "$complete" ] || touch .venv-peers/installed
fi
exec .venv/bin/python -m benchmarks "$@"
