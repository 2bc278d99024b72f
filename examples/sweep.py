"""A parameter sweep: each rank runs its own share of the cases.   mpiexec -n 2 python sweep.py"""

from mpi4py import MPI

from petscphase import Simulation

world = MPI.COMM_WORLD
alone = world.Split(color=world.rank)  # equal colours would share a case among several ranks

for capillary in [0, 2, 8, 32][world.rank :: world.size]:
    with Simulation(
        comm=alone,
        model="hele_shaw",
        domain_cells=(64, 64),
        domain_upper=(3.2, 3.2),
        kappa=0.004,
        capillary=capillary,
        initial_phi="0.1*noise()",
        ts_dt=0.005,
        ts_max_time=0.3,
        output_dir=f"runs/capillary_{capillary}",
        overwrite=True,
    ) as simulation:
        simulation.run()
        print(f"capillary {capillary:2}: domain size {simulation.diagnostics['domain_size']:.3f}")
