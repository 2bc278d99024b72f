"""The TS type for the energy-stable schemes, each a one-step residual R(x; old, dt)."""

import math

import numpy as np
from petsc4py import PETSc

from petscphase.errors import SolverError
from petscphase.options.database import Database
from petscphase.parallel import reduced
from petscphase.physics.program import Array
from petscphase.solvers.newton import Newton, reason_text
from petscphase.solvers.stepper import CUT_AFTER_FAILURE, Stepper

SAFETY = 0.9
MOST_GROWTH = 2.0


class _Method:
    """PETSc calls any attribute of a Python TS that has a name it knows, so it gets an object of its own."""

    def __init__(self, stepper: "OneStepScheme") -> None:
        self._stepper = stepper

    def step(self, ts: PETSc.TS) -> None:
        self._stepper.step_inside_ts(ts)

    def view(self, _: PETSc.TS, viewer: PETSc.Viewer) -> None:
        settings = self._stepper.settings
        steps = f"adaptive steps, rtol {settings['ts_rtol']:g}" if self._stepper.adaptive else "fixed steps"
        viewer.printfASCII(f"  scheme {settings['scheme']}, {steps}\n")


class OneStepScheme(Stepper):
    _error: Exception | None

    def _connect(self, database: Database) -> None:
        self.ts.setType("python")
        self.ts.setPythonContext(_Method(self))
        for index, system in enumerate(self.problem.systems):
            snes = PETSc.SNES().create(self.ts.comm) if index else self.ts.getSNES()
            self._add_solver(system, snes, database).connect()
        self.ts.setTolerances(self.settings["ts_rtol"], self.settings["ts_atol"])  # for -ts_view to show
        self.ts.setFromOptions()
        self.ts.setUp()

    def _advance(self, stop: float) -> float:
        self._stop, self._error = stop, None
        self.ts.setConvergedReason(0)
        self.ts.step()
        if self._error:
            raise self._error
        return float(self.ts.getTime())

    def step_inside_ts(self, ts: PETSc.TS) -> None:
        try:
            self._attempt_until_accepted(ts)
        except (SolverError, PETSc.Error) as error:  # PETSc would report it as a fault of its own
            self._error = error
            ts.setConvergedReason(PETSc.TS.ConvergedReason.DIVERGED_STEP_REJECTED)

    def _attempt_until_accepted(self, ts: PETSc.TS) -> None:
        for tries_left in range(self.settings["ts_max_reject"], -1, -1):
            dt, time = self.landing(self._stop)
            state = self.solution.getArray()
            reason = self._solve(state, dt, time)
            error = math.inf if reason else self._estimate(state, dt, time)
            if error <= 1 or (not reason and dt <= self.shortest):
                self.effort.dt = dt
                self.dt = self._next_step(dt, error)
                ts.setTime(time)
                ts.setTimeStep(self.dt)
                return
            if not tries_left or dt <= self.shortest:
                break
            if reason:
                self.announce_retry(dt, reason)
            self.dt = self.limited(dt * (CUT_AFTER_FAILURE if reason else max(0.1, self._growth(error))))
        raise self.failure(dt, reason or "its error stays above -ts_rtol")

    def _solve(self, state: Array, dt: float, time: float) -> str:
        """Solve each system in turn, leaving the new state in `state`. Returns why it failed, if it did."""
        old = state[:] = self.history[0]
        self.problem.begin_step(old, self.time, dt)
        guess = self.history.predict(time) if len(self.history) > 1 else None
        if guess is not None:
            self.keep_inside(guess, old)
        for solver in self.solvers:
            span = self.problem.layout.span(solver.system.layout.fields)
            reason = solver.solve(state[span], None if guess is None else guess[span])
            self._count(solver)
            if reason < 0:
                return reason_text(reason)
        self.problem.settle(state, old)
        return ""

    def _count(self, solver: Newton) -> None:
        self.effort.nonlinear_iterations += solver.snes.getIterationNumber()
        self.effort.linear_iterations += solver.snes.getLinearSolveIterations()

    def _estimate(self, state: Array, dt: float, time: float) -> float:
        """The step's error over the tolerance, from how far the state is from its extrapolation (Milne's device)."""
        order = min(self.problem.scheme.order, len(self.history) - 1)
        if not self.adaptive or not order:
            return 0.0
        # The distance is x^(p+1) / (p+1)! times the product below; the error is x'' dt^2 / 2 or x''' dt^3 / 12.
        factor = dt ** (order + 1) / order / math.prod(time - known for known in self.history.times[: order + 1])
        distance = self.problem.layout.split(state - self.history.extrapolate(time, order))
        scales = self.problem.error_scales(state)
        squares = np.array([(distance[name] @ distance[name], len(distance[name])) for name in scales], float)
        sums = reduced(self.problem.layout.comm, squares)
        allowed = self.settings["ts_atol"] + self.settings["ts_rtol"] * np.array(list(scales.values()))
        return float(factor * (np.sqrt(sums[:, 0] / sums[:, 1]) / allowed).max())

    def _growth(self, error: float) -> float:
        return SAFETY * max(error, 1e-10) ** (-1 / (self.problem.scheme.order + 1))

    def _next_step(self, dt: float, error: float) -> float:
        if not self.adaptive:
            return float(min(self.settings["ts_dt"], MOST_GROWTH * self.dt))
        # A step that was cut short to land on an output time says nothing against the one proposed.
        return self.limited(min(dt * self._growth(error), max(MOST_GROWTH * dt, self.dt)))
