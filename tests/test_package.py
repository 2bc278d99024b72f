import re
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, case, cli, history, python

from petscphase import InputError, Simulation
from petscphase.configs import copy_config, listing

CONFIGS = sorted(path.stem for path in (ROOT / "run_configs").glob("*.opts"))


@pytest.mark.parametrize("name", CONFIGS)
def test_every_shipped_config_runs_when_copied_out(name):
    assert f"  {name} " in listing()
    file, *others = copy_config(name, "here")
    tiny = (
        {"dm_refine": 0}
        if any(path.suffix == ".msh" for path in others)
        else {"domain_cells": (6,) * (2 + ("3d" in name))}
    )
    columns = history(file, **tiny, ts_max_steps=2)
    assert columns["step"][-1] == 2
    assert np.isfinite(columns["energy"]).all()


def test_an_edited_config_is_not_replaced():
    copy_config("pillar")[0].write_text("mine")
    with pytest.raises(InputError, match="differs"):
        copy_config("pillar")


@pytest.mark.launches_ranks
def test_examples():
    sweep = python(ROOT / "examples" / "sweep.py", ranks=2)
    sizes = dict(re.findall(r"capillary +(\d+): domain size (\d\.\d+)", sweep.stdout))
    assert float(sizes["32"]) > float(sizes["0"]), sweep.stderr
    reading = python(ROOT / "examples" / "read_run.py", "runs/capillary_2")
    first, last = map(float, re.findall(r"wavelength (\S+)", reading.stdout))
    assert last > 3 * first
    outline = float(re.search(r"outline is (\S+)", python(ROOT / "examples" / "own_start.py").stdout)[1])
    assert outline == pytest.approx(2 * np.sqrt(np.pi * 0.25), rel=0.05)


def test_two_simulations_share_no_options():
    with Simulation(case("hele_shaw_2d"), write=False, ksp_type="bcgs", snes_max_it=7) as first:
        inner = []
        first.add_callback(lambda _: inner.append(Simulation(case("hele_shaw_2d"), write=False)))
        first.step()
        inner[0].step()
        assert (first.ts.getSNES().getKSP().getType(), first.ts.getSNES().getTolerances()[3]) == ("bcgs", 7)
        assert (inner[0].ts.getSNES().getKSP().getType(), inner[0].ts.getSNES().getTolerances()[3]) == ("fgmres", 40)
        assert first.diagnostics["energy"] == pytest.approx(inner[0].diagnostics["energy"], rel=1e-7)
        assert first.dm.getSizes() == (32, 32)
    with pytest.raises(InputError, match="closed"):
        first.step()


def test_a_start_may_be_a_function_or_an_array():
    centres = (np.arange(32) + 0.5) / 10
    expected = history(case("hele_shaw_2d"), initial_phi="cos(x)*y/4")["energy"]
    for start in (lambda x, y: np.cos(x) * y / 4, np.outer(np.cos(centres), centres / 4)):
        np.testing.assert_allclose(history(case("hele_shaw_2d"), initial_phi=start)["energy"], expected, rtol=1e-9)


def test_guide_and_version():
    assert "petscphase configs" in cli().stdout
    assert re.search(r"petscphase \d.*kernels for.*\nPETSc 3\.\d+.*MPI", cli("-version").stdout)


@pytest.mark.parametrize(
    ("package", "fault", "cure"),
    [
        ("petsc4py", "raise ModuleNotFoundError('No module named petsc4py')", "apt install python3-petsc4py"),
        ("petsc4py", "raise ValueError('numpy.dtype size changed')", "built for another NumPy"),
        ("mpi4py", "raise ImportError('libmpi.so.40: cannot open shared object file')", "conda install"),
    ],
)
def test_a_broken_stack_gets_its_cure(package, fault, cure):
    Path(f"{package}.py").write_text(fault)
    result = cli("-options_file", case("hele_shaw_2d"))
    assert result.returncode == 2
    assert cure in result.stderr
    assert "Traceback" not in result.stderr


def test_another_mpis_launcher_is_noticed():
    result = cli("-options_file", case("hele_shaw_2d"), PMI_SIZE="2")
    assert result.returncode == 2
    assert "another MPI" in result.stderr
