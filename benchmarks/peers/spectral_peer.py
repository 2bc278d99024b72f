"""PFHub benchmark 1b to t = 100 as a specialist would script it: cosine transforms and ETDRK2, five-point Laplacian.

    python spectral_peer.py [DT [CELLS]]

It serves only a box with constant mobility, so it marks the limit rather than a rival.
"""

import sys
import time

import numpy as np
from scipy.fft import dctn, idctn

dt = float(sys.argv[1]) if sys.argv[1:] else 0.25
n = int(sys.argv[2]) if sys.argv[2:] else 200
h, shift = 200 / n, 0.8
x, y = np.meshgrid((np.arange(n) + 0.5) * h, (np.arange(n) + 0.5) * h, indexing="ij")
c = 0.5 + 0.01 * (
    np.cos(0.105 * x) * np.cos(0.11 * y)
    + (np.cos(0.13 * x) * np.cos(0.087 * y)) ** 2
    + np.cos(0.025 * x - 0.15 * y) * np.cos(0.07 * x - 0.02 * y)
)
line = (2 / h * np.sin(np.pi * np.arange(n) / (2 * n))) ** 2
k2 = line[:, None] + line[None, :]
z = -dt * 5 * k2 * (2 * k2 + shift)
z[0, 0] = 1.0
decay, first, second = np.exp(z), -5 * dt * k2 * np.expm1(z) / z, -5 * dt * k2 * (np.expm1(z) - z) / z**2
decay[0, 0] = 1.0


def rest(c: np.ndarray) -> np.ndarray:
    return dctn(20 * (c - 0.5) * ((c - 0.5) ** 2 - 0.04) - shift * c)


start, modes = time.perf_counter(), dctn(c)
for _ in range(round(100 / dt)):
    before = rest(c)
    modes = decay * modes + first * before
    modes += second * (rest(idctn(modes)) - before)
    c = idctn(modes)
seconds = time.perf_counter() - start
energy = h * h * np.sum(5 * ((c - 0.5) ** 2 - 0.04) ** 2) + sum(np.sum(np.diff(c, axis=k) ** 2) for k in (0, 1))
print(f"free_energy {energy:.10e} seconds {seconds:.3f}")
