#!/bin/sh
# Sets up, runs the DVC profile that params.yaml selects, and says where the report is. Arguments go to dvc repro.
set -eu
cd "$(dirname "$0")/.."
sh scripts/setup.sh
export PATH="$PWD/.venv/bin:$PATH" DVC_NO_ANALYTICS=1
[ -e .git ] || dvc config --local core.no_scm true

mkdir -p outputs
if [ $# -gt 0 ]; then
    dvc repro "$@"
else
    # Each stage prints a line, and DVC its errors, on standard error. One DVC runs one stage at a time, so two train.
    {
        [ -e dvc.lock ] || new_lock=yes
        dvc repro generate split
        dvc stage list --name-only train | xargs -n 2 -P 2 dvc --wait-for-lock repro --single-item
        # A new lock lists those in the order in which they ended, which would differ from run to run.
        [ -z "${new_lock:-}" ] || python -c '
from dvc.utils.serialize import dump_yaml, load_yaml
lock = load_yaml("dvc.lock")
dump_yaml("dvc.lock", lock | {"stages": dict(sorted(lock["stages"].items()))})'
        dvc repro
    } >outputs/dvc.log
fi
echo "The report is $PWD/outputs/report/index.html"
