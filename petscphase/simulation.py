"""A run, from its options to its output. The command line and the Python API both go through here."""

import math
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from types import TracebackType
from typing import Any, Self

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from petscphase import stack
from petscphase.errors import InputError, SolverError
from petscphase.interrupts import Interrupts
from petscphase.models.catalogue import build_model
from petscphase.options.database import Database
from petscphase.options.keywords import from_keywords
from petscphase.options.reader import Texts, with_saved_options
from petscphase.options.settings import Settings
from petscphase.output.console import Console
from petscphase.output.diagnostics import Row, in_order
from petscphase.output.recorder import Recorder
from petscphase.parallel import pin, reduced
from petscphase.physics.program import Array
from petscphase.resume import checkpoint_of, resume
from petscphase.solvers.events import event, register_events
from petscphase.solvers.one_step import OneStepScheme
from petscphase.solvers.semi_discrete import SemiDiscrete
from petscphase.summary import resolution_warning, summary


class Simulation:
    """One run. Making it, stepping it and closing it are collective on `comm`.

    Keywords are the command line's options without the dash, and override `options_file`. `initial_phi` and
    `initial_u_x`, `_y`, `_z` may also be a function of the coordinate arrays, or an array indexed [x, y, z].
    With `write=False` no folder is made; with `verbose=True` it prints what the command line does.
    """

    def __init__(
        self,
        options_file: str | os.PathLike[str] | None = None,
        *,
        comm: MPI.Comm | None = None,
        write: bool = True,
        verbose: bool = False,
        **options: Any,
    ) -> None:
        texts, starts = from_keywords(options_file, options)
        self._interrupts = Interrupts(began=monotonic())
        self._open(Settings(with_saved_options(texts), starts), comm or MPI.COMM_WORLD, write=write, verbose=verbose)

    @classmethod
    def _from_texts(cls, texts: Texts, interrupts: Interrupts | None = None) -> Self:
        """With the command's `interrupts` it is a whole run; without, a silent level of a study."""
        simulation, full = cls.__new__(cls), interrupts is not None
        simulation._interrupts = interrupts or Interrupts(began=monotonic())
        simulation._open(Settings(with_saved_options(texts)), MPI.COMM_WORLD, write=full, verbose=full)
        return simulation

    def _open(self, settings: Settings, comm: MPI.Comm, *, write: bool, verbose: bool) -> None:
        pin(comm)
        register_events()
        stack.abort_if_uncaught()
        self._settings, self._comm, self._database = settings, comm, Database(settings.petsc)
        monitored = any("monitor" in name or "reason" in name for name in settings.petsc)
        self._console = Console(speaks=comm.rank == 0, verbose=verbose, in_place=not monitored)
        self._callbacks: list[Callable[[Simulation], object]] = []
        self._last_frame_is_owed = self._sign_is_reported = False
        self._recorder = Recorder(comm, settings) if write else None
        try:
            with self._at_work():
                self._build()
        except BaseException:
            self._release()
            raise

    def _build(self) -> None:
        settings, console = self._settings, self._console
        self._model = model = build_model(self._comm, settings)
        kind = SemiDiscrete if settings["scheme"] == "implicit" else OneStepScheme
        self._stepper = stepper = kind(model, settings, console.warn)
        resumed = resume(model, stepper, settings, console.warn) if settings["restart"] else None
        if resumed is None:
            stepper.history.add(0.0, model.initial_state())
        began = monotonic()
        self._set_up_solvers()
        self._wall_time = monotonic() - began + (resumed.wall_time if resumed else 0.0)
        self._load_last_good_state()
        self._row = self._measure(None)
        if not all(map(math.isfinite, self._row.values())):
            raise InputError("the energy of the start is not finite; check -initial_phi against -potential")
        if warning := resolution_warning(model):
            console.warn(warning)
        if self._recorder:
            comments = [*stack.versions(), f"{self._comm.size} ranks"]
            comments += [f"-{name} came from Python and is not recorded" for name in settings.starts]
            self._recorder.open(self._row, comments, resumed)
        console.say(summary(model, stepper, settings, writes=self._recorder is not None))
        self._record(is_new=resumed is None)

    def _set_up_solvers(self) -> None:
        database = self._database
        with database.blaming_options():
            prefixes = self._stepper.set_up(database)
            self._model.dm.viewFromOptions("-dm_view")
            PETSc.Options().hasName("ts_view")  # it is read at the end
            if database.given:
                for solver in self._stepper.solvers:
                    solver.try_preconditioner()
        database.refuse_unused(prefixes)

    @contextmanager
    def _at_work(self) -> Iterator[None]:
        if hasattr(self, "_stepper") and not self.ts:
            raise InputError("this simulation is closed")
        try:
            with self._database.active():
                yield
        finally:
            self._console.end_line()

    @property
    def time(self) -> float:
        return self._stepper.time

    @property
    def finished(self) -> bool:
        return self._stepper.finished

    @property
    def diagnostics(self) -> dict[str, float]:
        """The newest row of diagnostics.csv."""
        return dict(self._row)

    @property
    def ts(self) -> PETSc.TS:
        return self._stepper.ts

    @property
    def dm(self) -> PETSc.DM:
        """The DMDA or DMPlex that divides the domain among the ranks."""
        return self._model.dm

    def field(self, name: str) -> Array:
        """A copy of this rank's values of phi, mu, xi or, on a mesh, u_x, u_y or u_z."""
        return self._stepper.history[0][self._model.layout.slices[self._known(name)]].copy()

    def coordinates(self, name: str) -> Array:
        """Where the values of `field(name)` lie, as [point, axis]."""
        return self._model.nodes(self._known(name))[0].copy()

    def _known(self, name: str) -> str:
        names = [field for field in self._model.layout.fields if field != "pressure"]  # which is stored in another form
        if name not in names:
            raise InputError(f"there is no field {name!r}; this run has {', '.join(names)}")
        return name

    def add_callback(self, callback: Callable[["Simulation"], object]) -> None:
        """Call `callback(simulation)` on every rank after each step."""
        self._callbacks.append(callback)

    def step(self) -> None:
        """Take one step. If that fails, the last good state is saved and SolverError is raised."""
        if self.finished:
            raise InputError("the run has reached its end; a larger ts_max_time or ts_max_steps lets it go on")
        with self._at_work():
            self._step(math.inf)

    def run(self, until: float = math.inf) -> bool:
        """Step to the end, or to the time `until`. Returns False if a signal or -max_wall_time stopped it first."""
        slowest = 0.0
        with self._interrupts, self._at_work():
            while not self.finished and not self._stepper.has_reached(until):
                if reason := self._reason_to_stop(slowest):
                    self._checkpoint()
                    self._last_frame_is_owed = False  # the run will go on, with its own frames
                    self._console.say(f"Stopped by {reason} at step {self._stepper.step}; add -restart to go on.")
                    return False
                began = monotonic()
                self._step(until)
                slowest = max(monotonic() - began, 0.9 * slowest)
            self.ts.viewFromOptions("-ts_view")
        if self.finished:
            self._console.say(f"Done: {self._stepper.step} steps in {self._wall_time:.3g} s.")
        return True

    def _reason_to_stop(self, slowest_step: float) -> str:
        needed = 2 * (slowest_step + (self._recorder.slowest_write if self._recorder else 0))
        # One step is always taken, so that a job that is requeued gets on.
        late = slowest_step > 0 and self._interrupts.runs_out(self._settings["max_wall_time"], needed)
        number, any_late = reduced(self._comm, [self._interrupts.received, late], MPI.MAX)
        if number:
            self._interrupts.received = 0
            return signal.Signals(int(number)).name
        return "-max_wall_time" if any_late else ""

    def _step(self, until: float) -> None:
        stepper, began, self._last_frame_is_owed = self._stepper, monotonic(), False
        try:
            stepper.advance(until)
        except SolverError:
            self._load_last_good_state()
            self._save()
            raise
        with event("Diagnostics"):
            self._model.load(stepper.history[0], at_start=False)
            self._row = self._measure(self._row["energy"])
        self._row["wall_time"] = self._wall_time + monotonic() - began
        self._record(is_new=True)
        self._wall_time += monotonic() - began
        self._last_frame_is_owed = True
        self._watch_signs()
        for callback in self._callbacks:
            callback(self)

    def _watch_signs(self) -> None:
        if not self._sign_is_reported:
            extremes = np.array([self._row["phi_min"], self._row["phi_max"]])
            if complaint := self._model.material.sign_complaint(extremes, f"reached in step {self._stepper.step}"):
                self._sign_is_reported = True
                self._console.warn(complaint)

    def _load_last_good_state(self) -> None:
        history = self._stepper.history
        if len(history) > 1:
            self._model.begin_step(history[1], history.times[1], history.times[0] - history.times[1])
        self._model.load(history[0], at_start=self._stepper.step == 0)

    def _measure(self, energy_before: float | None) -> Row:
        stepper = self._stepper
        row = self._model.diagnostics(stepper.history[0]) | vars(stepper.effort)
        row |= {"step": stepper.step, "time": self.time, "wall_time": self._wall_time}
        if self._settings["energy_audit"]:
            row["dissipation"] = row["energy_defect"] = 0.0
            if energy_before is not None:
                row["dissipation"], work = self._model.balance()
                row["energy_defect"] = row["energy"] - energy_before + row["dissipation"] - work
        return in_order(row)

    def _record(self, *, is_new: bool) -> None:
        stepper, recorder = self._stepper, self._recorder
        self.ts.monitor(stepper.step, self.time, stepper.solution)
        if recorder and is_new:
            recorder.write_row(self._row)
            if stepper.at_output_time or recorder.frame_is_due(stepper.step):
                recorder.write_frame(stepper.step, self.time, self._model.snapshot)
            if stepper.step and recorder.checkpoint_is_due(stepper.step) and not self.finished:
                self._checkpoint()
        if self.finished:
            self._save()
        done = 1.0 if self.finished else max(stepper.step / stepper.end_step, self.time / stepper.end_time)
        self._console.progress(self._row, done)

    def _save(self) -> None:
        if self._recorder:
            self._recorder.write_frame(self._stepper.step, self.time, self._model.snapshot)
        self._checkpoint()

    def _checkpoint(self) -> None:
        if self._recorder:
            wall_time = self._row["wall_time"]
            self._recorder.write_checkpoint(*checkpoint_of(self._model, self._stepper, self._settings, wall_time))

    def close(self) -> None:
        """Save the state of an unfinished run, and release its folder and its solvers."""
        try:
            if self._last_frame_is_owed:
                self._save()
        finally:
            self._release()
        self._stepper.destroy()
        PETSc.garbage_cleanup(self._comm)

    def _release(self) -> None:
        if self._recorder:
            self._recorder.close()
            self._recorder = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, _: BaseException | None, __: TracebackType | None) -> None:
        if kind is None or self._comm.size == 1:
            self.close()
        else:
            self._release()  # the error may be this rank's alone, so nothing collective is safe
