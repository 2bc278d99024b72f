"""-scheme implicit: the equations F(t, x, dx/dt) = 0, stepped by one of PETSc's own integrators."""

import numpy as np
from petsc4py import PETSc

from petscphase.options.database import Database
from petscphase.solvers.newton import reason_text
from petscphase.solvers.stepper import CUT_AFTER_FAILURE, Stepper

_ARKIMEX = {"ts_arkimex_fully_implicit": "1", "ts_arkimex_type": "l2"}


class SemiDiscrete(Stepper):
    """The model's backward Euler residual is F, if the old state is taken to be x - dt dx/dt for any dt."""

    def _connect(self, database: Database) -> None:
        settings, ts = self.settings, self.ts
        self._atol = self.problem.layout.vector()
        (system,) = self.problem.systems
        if settings["ts_type"] == "rosw":  # a Rosenbrock stage is one linear solve
            database.add_defaults("", {"snes_type": "ksponly", "ksp_rtol": "1e-9"})
        solver = self._add_solver(system, ts.getSNES(), database)
        database.add_defaults("", {"ts_adapt_type": settings["ts_adapt_type"]} | _ARKIMEX)
        ts.setType(settings["ts_type"])
        ts.setEquationType(PETSc.TS.EquationType.IMPLICIT)
        ts.setIFunction(self._function, solver.f)
        ts.setIJacobian(self._jacobian, solver.shell, solver.matrix)
        ts.setMaxStepRejections(settings["ts_max_reject"] + 1)
        ts.setFromOptions()
        if self.adaptive:
            ts.setStepLimits(max(self.shortest, 1e-300), self.longest)
        ts.setUp()

    def _take_rate(self, time: float, x: PETSc.Vec, rate: PETSc.Vec, dt: float) -> None:
        self.problem.begin_step(x.getArray(readonly=True) - dt * rate.getArray(readonly=True), time - dt, dt)

    def _function(self, _: PETSc.TS, time: float, x: PETSc.Vec, rate: PETSc.Vec, f: PETSc.Vec) -> None:
        self._take_rate(time, x, rate, self.effort.dt)
        self.solvers[0].function(x, f)

    def _jacobian(
        self, _: PETSc.TS, time: float, x: PETSc.Vec, rate: PETSc.Vec, shift: float, operator: PETSc.Mat, __: PETSc.Mat
    ) -> None:
        self._take_rate(time, x, rate, 1 / shift)
        self.solvers[0].jacobian(x, operator)

    def _set_tolerances(self) -> None:
        """Only the fields that have a time derivative count towards the error."""
        scales, atol = self.problem.error_scales(self.history[0]), np.full(self.problem.layout.size, 1e150)
        for name, scale in scales.items():
            atol[self.problem.layout.slices[name]] = self.settings["ts_atol"] + self.settings["ts_rtol"] * scale
        # PETSc's norm is a mean over all entries, the ones left out too.
        counted, everything = (self.problem.layout.comm.allreduce(int(n)) for n in ((atol < 1e150).sum(), len(atol)))
        self._atol.setArray(atol * np.sqrt(counted / everything))
        self.ts.setTolerances(rtol=0.0, atol=self._atol)

    def _advance(self, stop: float) -> float:
        ts, old = self.ts, self.history[0]
        if self.adaptive:
            self._set_tolerances()
        before = np.array([ts.getSNESIterations(), ts.getKSPIterations()])
        for tries_left in range(self.settings["ts_max_reject"], -1, -1):
            dt, time = self.landing(stop)
            self.effort.dt = dt
            self.problem.begin_step(old, self.time, dt)
            self.solvers[0].prepare(old)
            ts.setTimeStep(dt)
            ts.setConvergedReason(0)
            ts.step()
            if ts.getConvergedReason() >= 0 and np.isfinite(self.solution.norm()):
                break
            solve = ts.getSNES().getConvergedReason()
            reason = reason_text(solve) if solve < 0 else "its error stays above -ts_rtol"
            if not tries_left or dt <= self.shortest:
                raise self.failure(dt, reason)
            self.announce_retry(dt, reason)
            self.dt = self.limited(CUT_AFTER_FAILURE * dt)
            self.solution.setArray(old)
            ts.setTime(self.time)
            ts.setStepNumber(self.step)
            ts.restartStep()
        if ts.getTime() < self.time + 0.999 * dt:  # PETSc rejected the step and took a shorter one
            time = float(ts.getTime())
            self.effort.dt = time - self.time
        spent = np.array([ts.getSNESIterations(), ts.getKSPIterations()]) - before
        self.effort.nonlinear_iterations, self.effort.linear_iterations = spent.tolist()
        self.dt = ts.getTimeStep() if self.adaptive else min(self.settings["ts_dt"], 2 * self.dt)
        self.problem.settle(self.solution.getArray(), old)
        return time
