#!/usr/bin/env bash
# Runs benchmarks and prints Markdown tables: tools/bench.sh [NAME]..., where docs/benchmarks.md has the names.
# What they print, and any further detail, is kept in build/benchmarks.
# The default is speed, the comparison with Tasmanian and SciPy. Building Tasmanian takes a few minutes, once.
set -euo pipefail
cd "$(dirname "$0")/.."
venv=${VENV:-.venv}
tools/setup.sh --install-only
# Tasmanian's wheel holds the path of the environment that it was built for, so it must not come from a cache.
"$venv/bin/python" -m pip install --quiet --no-cache-dir --editable ".[bench]"
# Its wheel can lose the links by which its libraries are loaded.
for library in "$venv"/lib/libtasmanian*.so.*.*.*; do
    for link in "${library%.*.*}" "${library%.*.*.*}"; do
        [ -e "$link" ] || [ ! -e "$library" ] || ln -s "$(basename "$library")" "$link"
    done
done
mkdir -p build/benchmarks
for name in "${@:-speed}"; do
    PATH=$(realpath "$venv/bin"):$PATH PYTHONPATH=$PWD/tests:$PWD/tests/fuzz OMP_NUM_THREADS=1 \
        "$venv/bin/python" "tools/bench/$name.py" | tee "build/benchmarks/$name.log.md"
done
