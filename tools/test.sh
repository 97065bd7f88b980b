#!/usr/bin/env bash
# Installs what is needed and runs the tests. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
tools/setup.sh --install-only
OMP_NUM_THREADS=1 exec "${VENV:-.venv}/bin/python" -m pytest --numprocesses 2 "$@"
