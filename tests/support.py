import os
import subprocess
import sys
from pathlib import Path

import numpy as np

import petscphase

TESTS = Path(__file__).parent
ROOT = TESTS.parent
CASES, MESHES = TESTS / "cases", TESTS / "meshes"
ENVIRONMENT = os.environ | {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def command(*words, ranks=1):
    return ["mpiexec", "-n", str(ranks)] * (ranks > 1) + [sys.executable, *map(str, words)]


def python(*words, ranks=1, timeout=120, **environment):
    line = command(*words, ranks=ranks)
    return subprocess.run(line, env=ENVIRONMENT | environment, capture_output=True, text=True, timeout=timeout)


def cli(*words, **keywords):
    return python("-m", "petscphase", *words, **keywords)


def case(name):
    return CASES / f"{name}.opts"


def history(options_file=None, **options):
    """The diagnostics of a whole run, by column."""
    with petscphase.Simulation(options_file, **{"write": False} | options) as simulation:
        rows = [simulation.diagnostics]
        simulation.add_callback(lambda run: rows.append(run.diagnostics))
        assert simulation.run()
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def krylov_per_newton(options_file=None, **options):
    columns = history(options_file, **options)
    assert np.ptp(columns["dt"][1:]) == 0, "a step was cut"
    return columns["linear_iterations"].sum() / columns["nonlinear_iterations"].sum()


def assert_same_columns(got, expected, tolerance, names=("time", "mass", "free_energy", "velocity_norm")):
    for name in names:
        allowed = max(tolerance * np.abs(expected[name]).max(), 1e-10)
        np.testing.assert_allclose(got[name], expected[name], rtol=0, atol=allowed, err_msg=name)


def reference(name):
    return np.genfromtxt(CASES / f"{name}.csv", delimiter=",", names=True)
