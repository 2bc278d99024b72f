"""Read a grid run, even while it goes on, and find its dominant wavelength.   python read_run.py runs/demo"""

import sys

import numpy as np

from petscphase import Run

run = Run(sys.argv[1])
assert run.axes is not None, "this example needs a run on a grid"
frequencies = np.meshgrid(*(np.fft.fftfreq(len(axis), axis[1] - axis[0]) for axis in run.axes), indexing="ij")

for frame, time in enumerate(run.times):
    phi = run.fields(frame)["phi"]
    power = np.abs(np.fft.fftn(phi - phi.mean())) ** 2
    print(f"t = {time:<8.4g} wavelength {1 / np.average(np.linalg.norm(frequencies, axis=0), weights=power):.4g}")
