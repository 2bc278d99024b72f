"""What every time stepper shares: TS, the history, the end of the run and landing on given times."""

import atexit
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from petscphase.errors import SolverError
from petscphase.options.database import Database
from petscphase.options.settings import Settings
from petscphase.physics.material import Material
from petscphase.physics.program import Array
from petscphase.physics.schemes import Scheme
from petscphase.solvers import presets
from petscphase.solvers.history import History
from petscphase.solvers.layout import Layout
from petscphase.solvers.newton import Newton
from petscphase.solvers.system import System

# A step may stretch by this fraction to land on a time, since a sliver of a step would spoil the pressure.
SLACK = 1e-4
# Times that differ by less than this fraction are one, whatever rounding has gathered.
SAME_TIME = 1e-10
CUT_AFTER_FAILURE = 0.25
_NOT_CONVERGED = 91  # PETSC_ERR_NOT_CONVERGED
_ADVICE = "try a shorter -ts_dt, a finer mesh or -solver direct; -snes_monitor and -ksp_converged_reason show more"


class Problem(Protocol):
    """What a stepper needs of a model."""

    layout: Layout
    scheme: Scheme
    systems: list[System]

    @property
    def material(self) -> Material: ...
    def begin_step(self, old: Array, time: float, dt: float) -> None: ...
    def settle(self, state: Array, old: Array) -> None: ...
    def error_scales(self, state: Array) -> dict[str, float]: ...
    def first_step(self) -> float: ...


@dataclass
class Effort:
    """Of one step, its failed attempts included."""

    dt: float = 0.0
    nonlinear_iterations: int = 0
    linear_iterations: int = 0


class Stepper(ABC):
    """`history[0]` is the last good state, and `dt` the step to try next. All methods are collective."""

    def __init__(self, problem: Problem, settings: Settings, warn: Callable[[str], None]) -> None:
        self.problem, self.settings, self.warn = problem, settings, warn
        self.adaptive = settings["ts_adapt_type"] != "none"
        self.end_time = math.inf if settings["ts_max_time"] is None else settings["ts_max_time"]
        self.end_step = math.inf if settings["ts_max_steps"] is None else settings["ts_max_steps"]
        self.shortest, self.longest = settings["ts_adapt_dt_min"] or 0.0, settings["ts_adapt_dt_max"] or 1e100
        self.history = History(problem.layout, short=presets.is_short_of_memory(settings, problem.layout))
        self.step, self.effort = 0, Effort()
        self.dt = settings["ts_dt"] or math.inf
        if self.adaptive:
            self.dt = self.limited(min(self.dt, problem.first_step()))
        self.at_output_time = False
        self.ts = PETSc.TS().create(problem.layout.comm)
        self.solution = problem.layout.vector()
        self.solvers: list[Newton] = []
        atexit.register(self.destroy)  # PETSc would do it after Python has gone, and crash in our callbacks

    @property
    def time(self) -> float:
        return self.history.times[0]

    @property
    def finished(self) -> bool:
        return self.step >= self.end_step or self.has_reached(self.end_time)

    def has_reached(self, time: float) -> bool:
        return self.time >= time * (1 - SAME_TIME)

    def _next_output_time(self) -> float:
        interval = self.settings["output_interval"]
        if interval is None:
            return math.inf
        # Twelve digits make 3 * 0.1 the 0.3 that the user means.
        return float(f"{(math.floor(self.time * (1 + 2 * SAME_TIME) / interval) + 1) * interval:.12g}")

    def set_up(self, database: Database) -> list[str]:
        """Make the solvers, once the history holds a state. Returns their options prefixes."""
        self.solution.setArray(self.history[0])
        self.ts.setSolution(self.solution)
        self.ts.setTime(self.time)
        self.ts.setStepNumber(self.step)
        self.ts.setTimeStep(self.dt)
        self.ts.setMaxTime(min(self.end_time, 1e300))
        self.ts.setMaxSteps(min(self.end_step, 2**31 - 1))
        self.ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)  # `landing` meets the end instead
        self.ts.setErrorIfStepFails(False)
        self.problem.begin_step(self.history[0], self.time, self.dt)
        self._connect(database)
        return [prefix for solver in self.solvers for prefix in solver.install()]

    def _add_solver(self, system: System, snes: PETSc.SNES, database: Database) -> Newton:
        limit = self.keep_inside if self.problem.material.potential.bounded and "phi" in system.layout.fields else None
        solver = Newton(system, snes, limit)
        defaults = presets.for_run(self.settings, system.layout)
        state = self.history[0][self.problem.layout.span(system.layout.fields)]
        solver.configure(database, self.settings["solver"], state, defaults)
        self.solvers.append(solver)
        return solver

    def destroy(self) -> None:
        atexit.unregister(self.destroy)
        for solver in self.solvers:
            solver.destroy()
        self.ts.destroy()

    def keep_inside(self, state: Array, before: Array) -> None:
        phi = self.problem.layout.slices["phi"]
        self.problem.material.potential.keep_inside(state[phi], before[phi])

    def limited(self, dt: float) -> float:
        return float(np.clip(dt, self.shortest, self.longest))

    def landing(self, stop: float) -> tuple[float, float]:
        """The next step and the time that it reaches, which is exactly `stop` once that is near."""
        if self.dt < 1e-14 * self.time:
            raise self.failure(self.dt, "the step is lost in the rounding of the time")
        left = stop - self.time
        if left <= self.dt * (1 + SLACK):
            # Keeping dt to the bit spares the blocks that depend on it.
            return (self.dt if math.isclose(left, self.dt) else left), stop
        dt = left / 2 if self.adaptive and left < 2 * self.dt else self.dt
        return dt, self.time + dt

    def advance(self, until: float) -> None:
        """Take one step, not past `until`. After a SolverError the stepper is as it was before."""
        self.effort, proposed, output_time = Effort(), self.dt, self._next_output_time()
        stops = (self.end_time, until, output_time)
        stop = next(time for time in stops if time <= min(stops) * (1 + SAME_TIME))
        try:
            with np.errstate(all="ignore"):  # a diverging solve is found by its residual
                time = self._advance(stop)
        except (SolverError, PETSc.Error) as error:
            self.dt = proposed
            if isinstance(error, SolverError) or error.ierr != _NOT_CONVERGED:
                raise
            raise self.failure(proposed, "a solve did not converge, and an option makes that an error") from None
        self.history.add(time, self.solution.getArray(readonly=True))
        self.step += 1
        self.ts.setTime(time)
        self.at_output_time = self.has_reached(output_time)

    def failure(self, dt: float, reason: str) -> SolverError:
        return SolverError(
            f"step {self.step + 1} from t = {self.time:.6g} failed at dt = {dt:.3g}: {reason}; {_ADVICE}"
        )

    def announce_retry(self, dt: float, reason: str) -> None:
        self.warn(f"step {self.step + 1} failed at dt = {dt:.3g} ({reason}); retrying with a shorter step")

    @abstractmethod
    def _connect(self, database: Database) -> None:
        """Give TS its type and callbacks, and fill `solvers`."""

    @abstractmethod
    def _advance(self, stop: float) -> float:
        """Put the next state in `solution`, set `effort` and `dt`, and return the new time."""
