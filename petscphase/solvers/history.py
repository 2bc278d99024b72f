"""The last few states, which give a step its first guess and its error estimate."""

import math

import numpy as np

from petscphase.physics.program import Array

DEPTH = 3


class History:
    def __init__(self, size: int) -> None:
        self._states = np.zeros((DEPTH, size))
        self._rows: list[int] = []
        self.times: list[float] = []

    def add(self, time: float, state: Array) -> None:
        row = self._rows[-1] if len(self._rows) == DEPTH else len(self._rows)
        self._states[row] = state
        self._rows, self.times = [row, *self._rows][:DEPTH], [time, *self.times][:DEPTH]

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, age: int) -> Array:
        """Age 0 is the newest."""
        return self._states[self._rows[age]]

    def extrapolate(self, time: float, degree: int) -> Array:
        times = self.times[: degree + 1]
        weights = np.zeros(DEPTH)
        for row, known in zip(self._rows, times, strict=False):
            weights[row] = math.prod((time - other) / (known - other) for other in times if other != known)
        return weights @ self._states
