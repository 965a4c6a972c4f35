#!/bin/sh
# Sets up, runs the DVC profile that params.yaml selects, and says where the report is. Arguments go to dvc repro.
set -eu
cd "$(dirname "$0")/.."
sh scripts/setup.sh
export PATH="$PWD/.venv/bin:$PATH" DVC_NO_ANALYTICS=1
[ -e .git ] || dvc config --local core.no_scm true

# DVC refuses a lock file that git ignores. Unless you keep one, it waits in outputs/ between runs.
mkdir -p outputs
if [ ! -e dvc.lock ]; then
    [ ! -e outputs/dvc.lock ] || mv outputs/dvc.lock dvc.lock
    trap '[ ! -e dvc.lock ] || mv dvc.lock outputs/dvc.lock' EXIT
    trap 'exit 130' INT TERM
fi
if [ $# -gt 0 ]; then
    dvc repro "$@"
else
    # Each stage prints a line, and DVC its errors, on standard error. One DVC runs one stage at a time, so two train.
    {
        dvc repro generate split
        dvc stage list --name-only train | xargs -n 2 -P 2 dvc --wait-for-lock repro --single-item
        dvc repro
    } >outputs/dvc.log
fi
echo "The report is $PWD/outputs/report/index.html"
