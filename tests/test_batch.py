import os
import random
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from support import ENVIRONMENT, ROOT, TESTS, assert_same_columns, case, cli, command, history, python, reference

from petscphase import InputError, Run, Simulation

GRID = case("hele_shaw_2d")


def run(file=GRID, **options):
    with Simulation(file, output_dir="run", **options) as simulation:
        simulation.run()
    return Run("run")


def launch(*words, ranks=1):
    line = command("-m", "petscphase", "-options_file", GRID, "-output_dir", "run", *words, ranks=ranks)
    return subprocess.Popen(line, env=ENVIRONMENT, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def wait_for(condition, process):
    deadline = time.monotonic() + 60
    while not condition():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(1e-4)


def rows_written():
    path = Path("run/diagnostics.csv")
    return path.read_bytes().count(b"\n") if path.exists() else 0


def half_written():
    return list(Path("run").rglob("*.h5.partial"))


def test_killed_twenty_times_it_reaches_the_same_end():
    steps, seeded, mid_write = 400, random.Random(5), 0
    words = ("-restart", "-ts_dt", 1e-4, "-ts_max_steps", steps, "-output_every", 3, "-checkpoint_every", 2)
    for kill in range(20):
        goal = rows_written() + seeded.randint(3, 6)
        with launch(*words) as process:
            wait_for(lambda goal=goal: rows_written() >= goal, process)
            time.sleep(seeded.uniform(0, 0.004))
            if kill % 2:
                wait_for(half_written, process)
            process.kill()
        mid_write += bool(half_written())
        so_far = Run("run")
        assert all(np.isfinite(so_far.fields(frame)["phi"]).all() for frame in range(len(so_far.steps)))
    assert mid_write >= 3
    assert cli("-output_dir", "run", "-restart").returncode == 0
    assert_same_columns(Run("run").diagnostics, history(GRID, ts_dt=1e-4, ts_max_steps=steps), 1e-7)
    assert Run("run").steps.tolist() == [*range(0, steps, 3), steps]
    assert Path("run/fields.xdmf").read_text().count("<Time") == len(Run("run").steps)


@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGTERM, 1), (signal.SIGINT, 1), (signal.SIGUSR1, 2)])
def test_a_signal_gives_a_checkpoint_and_exit_75(number, ranks):
    with launch("-ts_max_steps", 10**5, ranks=ranks) as process:
        try:
            wait_for(lambda: rows_written() > 4, process)
            with pytest.raises(InputError, match="another run is writing"):
                run(overwrite=True)
            process.send_signal(number)
            assert process.wait(30) == 75
        finally:
            process.kill()
    last = int(Run("run").diagnostics["step"][-1])
    with Simulation(GRID, output_dir="run", restart=True, ts_max_steps=10**5) as resumed:
        assert resumed.diagnostics["step"] == last


@pytest.mark.parametrize(("script", "resubmit"), [("slurm.sh", "scontrol"), ("pbs.sh", "qsub")])
def test_the_batch_scripts_requeue_until_the_run_is_done(script, resubmit):
    """The launcher's stand-in gives each job a wall time so short that it gets one step."""
    for name, text in {
        "srun": f'shift; exec {command()[0]} -m petscphase "$@" -max_wall_time 0.001 -ts_max_steps 3',
        "mpiexec": 'exec srun "$@"',
        resubmit: "echo again >> queue",
    }.items():
        Path(name).write_text(f"#!/bin/sh\n{text}\n")
        Path(name).chmod(0o755)
    environment = ENVIRONMENT | {"PATH": f"{Path.cwd()}:{os.environ['PATH']}", "PBS_O_WORKDIR": ".", "CASE": str(GRID)}
    for _ in range(3):
        subprocess.run(["bash", ROOT / "run_configs" / script, GRID], env=environment, check=True, timeout=60)
    assert Path("queue").read_text().split() == ["again"] * 2
    assert Run("runs/hele_shaw_2d").diagnostics["step"].tolist() == [0, 1, 2, 3]


def test_a_folder_with_a_run_is_kept():
    run()
    Path("run/notes.txt").write_text("mine")
    with pytest.raises(InputError, match="holds a run"):
        run()
    with pytest.raises(InputError, match="-initial_phi is nan"):
        run(overwrite=True, initial_phi="log(-x)")
    assert len(Run("run").diagnostics["step"]) == 11
    assert run(overwrite=True, ts_max_steps=2).steps.tolist() == [0, 2]
    assert Path("run/notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("file", "options", "difference"),
    [
        (GRID, {"domain_cells": (16, 32)}, "-domain_cells 32,32, and this run has 16,32"),
        (GRID, {"model": "cahn_hilliard", "capillary": None}, "-model hele_shaw, and this run has cahn_hilliard"),
        (GRID, {"energy_audit": True}, "-energy_audit"),
        (case("darcy_stokes_pillar"), {"dm_plex_filename": ROOT / "run_configs" / "pillar.msh"}, "a mesh of 475 cells"),
    ],
)
def test_another_runs_checkpoint_is_refused(file, options, difference):
    run(file, ts_max_steps=2)
    with pytest.raises(InputError, match=difference):
        run(file, restart=True, **options)
    assert len(Run("run").diagnostics["step"]) == 3


@pytest.mark.parametrize("damage", ["cut", "flipped", "empty"])
def test_a_damaged_checkpoint_falls_back_to_the_previous(damage, capsys):
    run(ts_max_steps=6, checkpoint_every=4)
    data = bytearray(Path("run/checkpoint.h5").read_bytes())
    data[len(data) // 2] ^= 1
    Path("run/checkpoint.h5").write_bytes({"cut": data[:5000], "flipped": data, "empty": b""}[damage])
    resumed = run(restart=True)
    assert "falling back to the previous checkpoint, of step 4" in capsys.readouterr().err
    assert_same_columns(resumed.diagnostics, reference("hele_shaw_2d"), 1e-6)
    assert resumed.steps.tolist() == [0, 10]


@pytest.mark.parametrize("name", ["hele_shaw_2d", "dynamic_boundary_slab"])
def test_format_1_opens_and_resumes(name):
    shutil.copytree(TESTS / "data" / "format_1" / name, "run")
    saved = Run("run")
    assert saved.fields()["phi"].max() == saved.diagnostics["phi_max"][-1]
    resumed = run(case(name), restart=True, domain_cells=(6, 5))
    assert resumed.steps.tolist() == [0, 4, 10]
    assert_same_columns(resumed.diagnostics, history(case(name), domain_cells=(6, 5)), 1e-7)


def test_a_copied_run_resumes_in_its_own_folder_and_takes_a_fixed_step():
    run(ts_dt=None)
    shutil.copytree("run", "copy")
    history("copy/run.opts", write=True, restart=True, ts_dt=1e-3, ts_max_steps=12, kappa=0.05)
    assert Run("copy").diagnostics["dt"][-2:].tolist() == [1e-3, 1e-3]
    assert len(Run("run").diagnostics["step"]) == 11
    assert "-kappa 0.04" in Path("copy/run_until_step_10.opts").read_text()


def test_a_script_that_fails_between_steps_keeps_its_state():
    with pytest.raises(KeyError), Simulation(GRID, output_dir="run") as simulation:
        simulation.run(until=0.02)
        simulation.diagnostics["no such column"]
    assert Run("run").steps.tolist() == [0, 4]
    assert_same_columns(run(restart=True).diagnostics, reference("hele_shaw_2d"), 1e-6)


def script(body, ranks, setup=""):
    head = f"import sys\nfrom mpi4py import MPI\nimport petscphase.cli\nrank = MPI.COMM_WORLD.rank\n{setup}\n"
    Path("script.py").write_text(head + body)
    return python(
        "script.py", "-options_file", GRID, "-output_dir", "run", "-checkpoint_every", 2, ranks=ranks, timeout=100
    )


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_failed_write_leaves_the_last_checkpoint_whole(ranks):
    """From step 5 on, the last rank's files cannot grow past 20 kB."""
    body = """
import resource
from petscphase import Simulation
record = Simulation._record
def record_on_a_full_disk(self, **keywords):
    if self.diagnostics["step"] == 5 and rank == MPI.COMM_WORLD.size - 1:
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
    record(self, **keywords)
Simulation._record = record_on_a_full_disk
sys.exit(petscphase.cli.main())
"""
    result = script(body, ranks)
    assert result.returncode == 2
    assert result.stderr.count("error: cannot write") == 1
    assert not half_written()
    with Simulation(GRID, output_dir="run", restart=True) as resumed:
        assert resumed.diagnostics["step"] == 4


@pytest.mark.parametrize(
    "body",
    [
        """
from petscphase import Simulation
from petscphase.grid.system import GridSystem
multiply = GridSystem.multiply
GridSystem.multiply = lambda *args: 1 / (rank - 1) and multiply(*args)
sys.exit(petscphase.cli.main())
""",
        """
with petscphase.Simulation(sys.argv[2]) as simulation:
    simulation.add_callback(lambda _: 1 / (rank - 1))
    simulation.run()
""",
    ],
    ids=["inside_petsc", "in_a_callback"],
)
@pytest.mark.launches_ranks
def test_an_exception_on_one_rank_ends_all(body):
    result = script(body, ranks=3)
    assert result.returncode == 1
    assert "ZeroDivisionError" in result.stderr


@pytest.mark.launches_ranks
def test_an_unusable_folder_ends_all_ranks():
    Path("file").touch()
    result = cli("-options_file", GRID, "-output_dir", "file/run", ranks=3, timeout=30)
    assert result.returncode == 2
    assert result.stderr.count("not a folder that you can write to") == 1


@pytest.mark.parametrize(
    "options",
    [
        "model='hele_shaw', domain_cells=(16, 16), scheme='avf'",
        "model='darcy_stokes', domain_cells=(4, 4), viscosity='2 + phi', force_x='30*y*sin(20*t)'",
    ],
    ids=["grid", "mesh"],
)
@pytest.mark.launches_ranks
def test_memory_is_flat_over_2000_steps(options):
    body = f"""
import resource
peaks = []
with petscphase.Simulation({options}, kappa=0.02, mobility=0.01, initial_phi='0.5*cos(3*x)*cos(4*y)',
                           ts_adapt_dt_max=0.01, ts_max_steps=2200, output_every=100,
                           checkpoint_every=50) as simulation:
    simulation.add_callback(lambda _: peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss))
    simulation.run()
print(MPI.COMM_WORLD.allreduce(peaks[-1] - peaks[200], MPI.MAX))
"""
    result = script(body, ranks=2)
    assert result.returncode == 0, result.stderr
    assert int(result.stdout.split()[0]) < 3000  # kB
