#!/bin/sh
# Creates .venv with the pinned packages and fyinv itself. It needs only Python 3.11 to 3.13 (PYTHON names it).
set -eu
cd "$(dirname "$0")/.."
stamp=$({ pwd; cat requirements.lock pyproject.toml; } | cksum)
if [ -x .venv/bin/fyinv ] && [ "$(cat .venv/installed 2>/dev/null)" = "$stamp" ]; then exit 0; fi

if [ ! -x .venv/bin/python ]; then
    for python in ${PYTHON:-python3.11 python3.12 python3.13 python3 python} ""; do
        [ -n "$python" ] || { echo "fyinv needs Python 3.11, 3.12 or 3.13; set PYTHON to one." >&2; exit 1; }
        "$python" -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14))' 2>/dev/null && break
    done
    "$python" -m venv .venv
fi
echo "Installing into .venv" >&2
if [ ! -x .venv/bin/uv ]; then
    .venv/bin/python -m pip --version >/dev/null 2>&1 || .venv/bin/python -m ensurepip >/dev/null
    .venv/bin/python -m pip install --quiet --disable-pip-version-check uv
fi
.venv/bin/uv pip install --quiet --python .venv/bin/python --requirement requirements.lock --editable .
echo "$stamp" >.venv/installed
