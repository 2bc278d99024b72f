#!/usr/bin/env bash
# The tests, with the environment whose bin folder is given. Those that launch ranks get the cores to themselves.
set -euo pipefail
cd "$(dirname "$0")/.."
# With -P, the package under test is the installed one.
"$1/python" -P -m pytest -q -m "not launches_ranks and not mpi" -n 2 --dist worksteal
"$1/python" -P -m pytest -q -m launches_ranks
