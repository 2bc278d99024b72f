"""Start from a Python function, watch the run through a callback, and stop when a square drop has become round."""

import numpy as np

from petscphase import Simulation


def square(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.tanh((0.25 - np.maximum(abs(x - 0.5), abs(y - 0.5))) / 0.03)


energies = []
with Simulation(
    model="cahn_hilliard",
    discretization="fe",
    domain_cells=(48, 48),
    kappa=4e-4,
    initial_phi=square,
    ts_max_time=10,
    write=False,
) as simulation:
    simulation.add_callback(lambda run: energies.append(run.diagnostics["energy"]))
    simulation.run(until=0.01)
    while not simulation.finished and energies[-2] - energies[-1] > 1e-5 * energies[-1]:
        simulation.step()
    print(f"at t = {simulation.time:.3g} the outline is {simulation.diagnostics['interface_area']:.3f} long")
