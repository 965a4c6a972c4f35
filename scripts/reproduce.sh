#!/bin/sh
# Sets up, runs the DVC profile that params.yaml selects, and says where the report is. Arguments go to dvc repro.
set -eu
cd "$(dirname "$0")/.."
sh scripts/setup.sh
export PATH="$PWD/.venv/bin:$PATH" DVC_NO_ANALYTICS=1
[ -e .git ] || dvc config --local core.no_scm true
dvc repro "$@"
echo "The report is $PWD/outputs/report/index.html"
