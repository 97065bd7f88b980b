#!/usr/bin/env bash
# Installs mpimlski in .venv-site against the MPI and parallel HDF5 that are loaded now.
#
# mpicc must be on the PATH, or named by MPICC. HDF5 is found through HDF5_DIR or pkg-config.
# PYTHON and VENV choose the interpreter and the folder, and CFLAGS how mpi4py and h5py are compiled.
set -euo pipefail
cd "$(dirname "$0")/.."
venv=${VENV:-.venv-site}
# A Cray's MPI compiler is cc.
mpicc=${MPICC:-$([ -n "${CRAY_MPICH_DIR:-}" ] && echo cc || echo mpicc)}
cflags=${CFLAGS:--O1 -g0}

fail() { echo "error: $*" >&2; exit 2; }

command -v "$mpicc" >/dev/null || fail "$mpicc is not on the PATH; load your MPI module, or set MPICC"
if [ -z "${HDF5_DIR:-}${HDF5_PKGCONFIG_NAME:-}" ]; then
    case $("$mpicc" --showme:version 2>&1) in *"Open MPI"*) flavour=openmpi ;; *) flavour=mpich ;; esac
    for name in "hdf5-$flavour" hdf5; do
        if pkg-config --exists "$name" 2>/dev/null; then export HDF5_PKGCONFIG_NAME=$name; break; fi
    done
    [ -n "${HDF5_PKGCONFIG_NAME:-}" ] || fail "no HDF5 was found; load a parallel HDF5 module, or set HDF5_DIR"
fi

[ -x "$venv/bin/python" ] || "${PYTHON:-python3}" -m venv "$venv"
pip=("$venv/bin/python" -m pip install --quiet --no-compile)
"${pip[@]}" mpi4py numpy cython pkgconfig "setuptools>=77" wheel

# mpi4py's wheel ignores MPICC, and loads whichever MPICH or Open MPI it finds. Keep it only if that is the compiler's.
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cat >"$scratch/version.c" <<EOF
#include <mpi.h>
#include <stdio.h>
int main(void) { static char text[MPI_MAX_LIBRARY_VERSION_STRING]; int n; MPI_Get_library_version(text, &n); return puts(text) < 0; }
EOF
"$mpicc" "$scratch/version.c" -o "$scratch/version" || fail "$mpicc cannot compile an MPI program; check your modules"
loaded='import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI; print(MPI.Get_library_version().strip("\0"))'
if [ "$("$scratch/version")" != "$("$venv/bin/python" -c "$loaded" 2>/dev/null)" ]; then
    echo "Building mpi4py with $mpicc, which takes a few minutes."
    CFLAGS=$cflags MPICC="$mpicc -shared" \
        "${pip[@]}" --no-build-isolation --no-cache-dir --force-reinstall --no-deps --no-binary mpi4py mpi4py
fi
if ! "$venv/bin/python" -c 'import h5py; assert h5py.get_config().mpi' 2>/dev/null; then
    echo "Building h5py against parallel HDF5, which takes a minute or two."
    # Build isolation would compile a second mpi4py, and a cached wheel might be for another MPI.
    CFLAGS=$cflags CC=$mpicc HDF5_MPI=ON \
        "${pip[@]}" --no-build-isolation --no-cache-dir --force-reinstall --no-deps --no-binary h5py h5py
fi
"${pip[@]}" ".[test]"
# pip would compile the packages' own tests too, which are most of their source.
"$venv/bin/python" -m compileall -qq -x '/site-packages/.*/tests/' "$venv/lib" || true
"$venv/bin/mpimlski" doctor
echo "To go on: source $venv/bin/activate"
