"""Weak and strong scaling on a cluster. Inside an allocation, from the project's root:

python -m benchmarks.scaling weak darcy_stokes --launcher "srun -n" --ranks 1 8 64 512 --cells 24
"""

import argparse
import shlex
import sys
from pathlib import Path

from benchmarks.running import WORKLOADS, execute, table
from benchmarks.sizes import GRID_3D, MESH_3D
from petscphase import Run

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("kind", choices=("weak", "strong"))
parser.add_argument("workload", choices=("hele_shaw", "darcy_stokes"))
parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
parser.add_argument("--cells", type=int, default=16, help="along a side of the cube, on the first number of ranks")
parser.add_argument("--launcher", default="mpiexec -n", help="the number of ranks follows it")
parser.add_argument("--folder", type=Path, default=Path("runs/scaling"), help="on a file system that all nodes see")
arguments = parser.parse_args()

rows, first_cost = [], 0.0
for ranks in arguments.ranks:
    cells = round(arguments.cells * (ranks / arguments.ranks[0]) ** (1 / 3 if arguments.kind == "weak" else 0))
    options = ["-options_file", WORKLOADS / f"{arguments.workload}.opts", "-domain_cells", f"{cells},{cells},{cells}"]
    options += [
        *(GRID_3D if arguments.workload == "hele_shaw" else MESH_3D),
        "-output_dir",
        arguments.folder,
        "-overwrite",
    ]
    execute([*shlex.split(arguments.launcher), ranks, sys.executable, "-m", "petscphase", *options])
    columns = Run(arguments.folder).diagnostics
    cost = columns["wall_time"][-1] * ranks / cells**3
    first_cost = first_cost or cost
    iterations = columns["linear_iterations"][1:].mean()
    rows.append(
        (ranks, f"{cells}³", f"{columns['wall_time'][-1]:.2f}", f"{iterations:.1f}", f"{first_cost / cost:.0%}")
    )
table(("Ranks", "Cells", "Seconds of stepping", "Krylov iterations a step", "Efficiency"), rows)
