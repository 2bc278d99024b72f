"""A workload in DOLFINx 0.5, as its Cahn-Hilliard demo does it: Newton with MUMPS.

    python3 dolfinx_peer.py WORKLOAD.opts     (Debian's own python3, with python3-dolfinx)

Covers cahn_hilliard (avf), darcy_stokes (no long-range term) and navier_stokes on a 2D walled box.
Prints the last free energy and the seconds spent stepping; set-up and compilation are left out.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy
import ufl
from case import Case
from dolfinx import __version__, fem, nls
from dolfinx import mesh as meshes
from mpi4py import MPI
from petsc4py import PETSc
from ufl import div, dot, dx, grad, inner

case = Case(sys.argv[1])
model, (cells, lower, upper) = case["model"], case.box()
mesh = meshes.create_rectangle(MPI.COMM_WORLD, [np.array(lower), np.array(upper)], cells)


def element(degree: int) -> ufl.FiniteElement:
    return ufl.FiniteElement("Lagrange", mesh.ufl_cell(), degree)


def of_phi(key: str) -> Callable[[Any], Any]:
    return sympy.lambdify(sympy.Symbol("phi"), case.formula(key), "math")


def stiff(a: Any, b: Any) -> Any:
    return inner(grad(a), grad(b))


def walls(x: np.ndarray) -> np.ndarray:
    return np.any([np.isclose(x[k], end[k]) for k in (0, 1) for end in (lower, upper)], axis=0)


def corner(x: np.ndarray) -> np.ndarray:
    return np.isclose(x[0], lower[0]) & np.isclose(x[1], lower[1])


parts = [element(2 if model == "navier_stokes" else 1)] * 2
if model != "cahn_hilliard":
    parts += [ufl.VectorElement(element(2)), element(1)]
W = fem.FunctionSpace(mesh, ufl.MixedElement(parts))
new, old = fem.Function(W), fem.Function(W)
new.sub(0).interpolate(lambda x: sympy.lambdify(sympy.symbols("x y z"), case.formula("initial_phi"))(*x))
new.x.scatter_forward()

mobility, viscosity, (f, split, secant) = of_phi("mobility"), of_phi("viscosity"), case.well()
tau, kappa, sigma = case.real("ts_dt"), case.real("kappa"), case.real("capillary")
(phi, mu, *flow), (phi0, _, *flow0), (psi, chi, *tests) = ufl.split(new), ufl.split(old), ufl.TestFunctions(W)
F, bcs, mid = (phi - phi0) / tau * psi - mu * chi, [], (phi + phi0) / 2
if model == "darcy_stokes":
    F += mobility(phi0) * stiff(mu, psi) + kappa * stiff(phi, chi) + split(phi, phi0) * chi
else:
    F += mobility(mid) * stiff(mu, psi) + kappa * stiff(mid, chi) + secant(phi, phi0) * chi
if flow:
    (u, p), (u0, _), (v, q) = flow, flow0, tests
    F += dot(u - u0, v) / tau - p * div(v) + q * div(u)
    if model == "darcy_stokes":
        F += (
            dot(grad(phi0), u) * psi
            + viscosity(phi0) * stiff(u, v)
            + case.real("drag") * dot(u, v)
            - sigma * mu * dot(grad(phi0), v)
        )
    else:
        um = (u + u0) / 2
        F += -mid * dot(um, grad(psi)) + (dot(grad(um) * um, v) - dot(grad(v) * um, um)) / 2
        F += viscosity(mid) * stiff(um, v) + sigma * mid * dot(grad(mu), v)
    for index, where in ((2, walls), (3, corner)):
        V = W.sub(index).collapse()[0]
        bcs.append(
            fem.dirichletbc(fem.Function(V), fem.locate_dofs_geometrical((W.sub(index), V), where), W.sub(index))
        )

jit = {"cffi_extra_compile_args": ["-O3", "-march=native"]}
solver = nls.petsc.NewtonSolver(mesh.comm, fem.petsc.NonlinearProblem(F * dx, new, bcs, jit_params=jit))
solver.rtol, solver.atol = 1e-8, 1e-14
solver.krylov_solver.setType("preonly")
solver.krylov_solver.getPC().setType("lu")
solver.krylov_solver.getPC().setFactorSolverType("mumps")

start = time.perf_counter()
for _ in range(int(case["ts_max_steps"])):
    old.x.array[:] = new.x.array
    solver.solve(new)
seconds = time.perf_counter() - start
energy = mesh.comm.allreduce(fem.assemble_scalar(fem.form((f(phi) + kappa / 2 * stiff(phi, phi)) * dx)))
PETSc.Sys.Print(f"free_energy {energy:.10e} seconds {seconds:.3f} version {__version__}")
