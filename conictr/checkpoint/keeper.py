"""When a run is saved: at intervals, at its end, and when an exception ends it."""

import os
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from scipy.optimize import OptimizeWarning

from conictr._jit import Array
from conictr.checkpoint import file
from conictr.checkpoint.file import Entries
from conictr.checkpoint.objective import fingerprint, refuse_another_objective
from conictr.checkpoint.problem import describe, refuse_another
from conictr.checkpoint.snapshot import capture, restore
from conictr.checkpoint.working import Backup
from conictr.objective.gateway import Objective
from conictr.reasons import Reason
from conictr.solver import Solver


def claim(path: str, problem: Entries) -> Entries | None:
    """Make sure that this problem may write to a path. Return the checkpoint there, if any."""
    saved = file.read(path) if os.path.exists(path) else None
    if saved is not None:
        refuse_another(path, saved, problem)
    file.require_writable(path)
    return saved


def worth_resuming(saved: Entries | None) -> Entries | None:
    """Drop a failure at x0: it holds no work, and its cause may have been mended."""
    return None if saved is None or saved["reason"] == Reason.NOT_FINITE_AT_START else saved


class Keeper:
    """Writes what `gather` returns to one path, no more often than every `interval` seconds."""

    def __init__(self, path: str, interval: float, gather: Callable[[], Entries]) -> None:
        self._path, self._interval, self._gather = path, interval, gather
        self._due = time.monotonic() + interval

    def save_if_due(self, *_: object) -> None:
        """Save, if the interval has passed. This observes the run, just after its backup."""
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        """Save now. A full disk is only a warning: to end the run would lose its unsaved work."""
        try:
            file.write(self._path, self._gather())
        except OSError as error:
            warnings.warn(f"{error}. The last good one is kept.", OptimizeWarning, stacklevel=2)
        self._due = time.monotonic() + self._interval


@contextmanager
def keeping(path: str, solver: Solver, x0: Array, objective: Objective) -> Iterator[None]:
    """Resume a new run from its checkpoint, if there is one, and keep that up to date."""
    mark = fingerprint(objective)
    problem = describe(x0.copy(), solver) | {"fingerprint": np.asarray(mark)}
    ended_before = _resume(path, solver, problem, objective)
    backup = Backup(solver)
    interval = solver.options.checkpoint_interval
    keeper = Keeper(path, interval, lambda: problem | capture(solver, backup))
    solver.observers += [backup.renew, keeper.save_if_due]
    if ended_before:
        keeper.save()  # so that a kill does not have the objective compared a second time
    try:
        yield
        keeper.save()
    except BaseException as error:
        backup.roll_back()
        if solver.nfev > 0:
            try:
                file.write(path, problem | capture(solver, backup))
                error.add_note(f"conictr: the same call resumes from the checkpoint '{path}'.")
            except OSError as failure:
                error.add_note(f"conictr: {failure}.")
        raise


def _resume(path: str, solver: Solver, problem: Entries, objective: Objective) -> bool:
    """Restore what is saved at `path`, and say whether that run had come to an end."""
    saved = worth_resuming(claim(path, problem))
    if saved is None:
        return False
    refuse_another_objective(
        path, saved, objective, str(problem["fingerprint"]), solver.options.terms
    )
    restore(solver, saved, path)
    return bool(saved["reason"] != Reason.RUNNING)
