#!/usr/bin/env bash
# The tests on the other end of the supported range: the newest PETSc from PyPI, with NumPy 2, serial h5py and
# neither hypre nor MUMPS. The first run compiles PETSc, which takes about 20 CPU-minutes.
set -euo pipefail
cd "$(dirname "$0")/.."
newest=${NEWEST:-.venv-newest}
pip=("$newest/bin/python" -m pip install --quiet)

[ -d "$newest" ] || "${VENV:-.venv}/bin/python" -m venv "$newest"
if ! "$newest/bin/python" -c 'import petsc4py' 2>/dev/null; then
    "${pip[@]}" numpy cython setuptools wheel mpi4py
    PETSC_CONFIGURE_OPTIONS="--with-fc=0 --with-debugging=0" "${pip[@]}" petsc
    "${pip[@]}" --no-build-isolation petsc4py
fi
"${pip[@]}" ".[test]"
PYTHONWARNINGS=error::DeprecationWarning scripts/test.sh "$newest/bin"
