#!/usr/bin/env bash
# The optional peers of make bench: py-pde in an environment of its own, and Debian's DOLFINx.
set -euo pipefail
cd "$(dirname "$0")/.."
sudo=()
[ "$(id -u)" -eq 0 ] || sudo=(sudo)

"${VENV:-.venv}/bin/python" -m venv .venv-peers
.venv-peers/bin/python -m pip install --quiet py-pde
"${sudo[@]}" apt-get update -q
"${sudo[@]}" apt-get install -q -y --no-install-recommends python3-dolfinx python3-sympy
