#!/bin/sh
# Runs a stage of dvc.yaml: in the checkout's environment, active or not, and on the checkout's
# source, which is what DVC hashes.
set -eu
python=python
if [ -x .venv/bin/python ]; then python=.venv/bin/python; fi
PYTHONPATH="$PWD/src${PYTHONPATH:+:$PYTHONPATH}" exec "$python" -m fyinv stage "$@"
