"""From a run to the entries of its checkpoint, and back."""

import warnings

import numpy as np
from scipy.optimize import OptimizeWarning

from conictr import _version
from conictr.checkpoint import core
from conictr.checkpoint.file import Entries, as_section, section
from conictr.checkpoint.problem import TESTS, describe
from conictr.checkpoint.working import Backup, fits, overwrite
from conictr.engine.state import CONVERGING, DONE, STEP, TRIAL_X, X
from conictr.reasons import Reason
from conictr.solver import Solver


def capture(solver: Solver, backup: Backup) -> Entries:
    """Return the entries for a run that is whole. They are valid until it goes on."""
    entries = core.extract(solver) | as_section("working", backup.arrays())
    entries["release"] = np.asarray(_version.__version__)
    entries["code"] = np.asarray(_version.source_digest())
    if solver.history.keep_rows:
        entries |= as_section("history", solver.history.columns())
    if solver.history.keep_iterates:
        entries["allvecs"] = np.array(solver.history.iterates)
    return entries


def restore(solver: Solver, saved: Entries, path: str) -> None:
    """Make a new run go on from a checkpoint of its problem, under its own limits."""
    if saved["nfev"] == 0:
        return
    s, settings = solver.run.progress[0], solver.run.settings.copy()
    working, release = section(saved, "working"), str(saved["release"])
    if str(saved.get("code")) == _version.source_digest() and fits(solver, working):
        overwrite(solver, working)
    else:
        core.go_on_from(solver, saved)
        message = (
            f"The checkpoint '{path}' is from conictr {release}, whose internals differ. The run "
            "goes on from its point, radius and curvature, but not with the same bits."
        )
        warnings.warn(message, OptimizeWarning, stacklevel=2)
    solver.run.settings[:] = settings
    present = section(describe(saved["x"], solver), "settings")
    changed = [name for name in TESTS if present.get(name) != saved.get(f"settings/{name}")]
    if "noise" in changed or solver.options.noise:
        s["noise"] = solver.options.noise or 0.0
    ended = Reason(s["reason"]) if s["phase"] == DONE else Reason.RUNNING
    if ended is Reason.MAXITER or (changed and (ended.status == 0 or s["phase"] >= CONVERGING)):
        s["phase"], solver.run.vectors[TRIAL_X] = STEP, solver.run.vectors[X]
        solver.replay([])
    solver.history.adopt(section(saved, "history"), saved.get("allvecs", saved["x"][None]))
