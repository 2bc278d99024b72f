"""PFHub benchmark 1b to t = 100 in py-pde: compiled forward Euler near its stability limit, h = 1.

    python pypde_peer.py

Prints the last free energy and the seconds spent stepping; compilation is left out.
"""

import time

import numpy as np
import pde

grid = pde.CartesianGrid([[0, 200], [0, 200]], [200, 200])
x, y = np.moveaxis(grid.cell_coords, -1, 0)
c = pde.ScalarField(
    grid,
    0.5
    + 0.01
    * (
        np.cos(0.105 * x) * np.cos(0.11 * y)
        + (np.cos(0.13 * x) * np.cos(0.087 * y)) ** 2
        + np.cos(0.025 * x - 0.15 * y) * np.cos(0.07 * x - 0.02 * y)
    ),
)
equation = pde.PDE({"c": "5 * laplace(20 * (c - 0.5) * ((c - 0.5)**2 - 0.04) - 2 * laplace(c))"}, bc={"derivative": 0})
advance = pde.EulerSolver(equation, backend="numba").make_stepper(c, dt=0.0025)
advance(c.copy(), 0.0, 0.01)
start = time.perf_counter()
advance(c, 0.0, 100.0)
seconds = time.perf_counter() - start
energy = np.sum(5 * ((c.data - 0.5) ** 2 - 0.04) ** 2) + sum(np.sum(np.diff(c.data, axis=k) ** 2) for k in (0, 1))
print(f"free_energy {energy:.10e} seconds {seconds:.3f} version {pde.__version__}")
