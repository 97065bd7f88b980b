#!/usr/bin/env bash
# Installs what is needed and runs all but the long tests. Arguments go to pytest: -m "" runs those too.
set -euo pipefail
cd "$(dirname "$0")/.."
tools/setup.sh --install-only
# Each file stays with one process, so that the models that its tests share are fitted once.
OMP_NUM_THREADS=1 exec "${VENV:-.venv}/bin/python" -m pytest --numprocesses 2 --dist loadfile -m "not long and not slurm and not install" "$@"
