"""A run's message: that of its reason, and what only this run can add."""

import math

import numpy as np
from numpy.typing import NDArray

from conictr.checks.outcome import Verdict
from conictr.engine.box import HELD
from conictr.engine.state import JAC, Run
from conictr.reasons import Reason

MOST_NAMED = 8  # variables


def message(run: Run, verdict: Verdict) -> str:
    """Return what happened, to which variables, and what to do next."""
    reason, settings = verdict.reason, run.settings[0]
    if reason is Reason.NOT_FINITE_AT_START:
        return _not_finite(run)
    if reason.status == 0 and run.box.size and np.array_equal(*run.box[:2]):
        return "All independent variables were fixed by bounds."  # SciPy's words
    notes = _about("Running off", verdict.running)
    if verdict.noise > 0.0 and reason is Reason.NO_PROGRESS:
        notes.append(f"The noise, about {verdict.noise:.1e}, is too large to confirm anything.")
    elif verdict.noise > 0.0 and reason is not Reason.SETTLED:
        source = "given" if settings["noise"] == verdict.noise else "found"
        notes.append(f"The noise {source} is about {verdict.noise:.1e}.")
    if reason is Reason.FLAT:
        notes += _about("It is flat in", verdict.flat)
    if verdict.partial:
        notes.append(
            "With this many variables, only some directions were surveyed: a very narrow valley "
            "in the others was not checked."
        )
    if verdict.matrices is not None:
        notes += _about("On a bound, and so without a standard error", run.held == HELD)
        notes += _about("The Hessian is singular. Not determined by the data", verdict.flat)
    elif settings["measure_hessian"] and reason is not Reason.RUNNING:
        notes.append("The Hessian was not measured, so `hess_inv` is no covariance.")
    return " ".join([reason.message, *notes])


def _about(what: str, which: NDArray[np.bool_] | None) -> list[str]:
    """Return a sentence that names some variables, or none if there are none."""
    if which is None:
        return []
    indices = np.flatnonzero(which)
    names = ", ".join(f"x[{i}]" for i in indices[:MOST_NAMED])
    more = f" and {indices.size - MOST_NAMED:,} more" if indices.size > MOST_NAMED else ""
    return [f"{what}: {names}{more}."] if names else []


def _not_finite(run: Run) -> str:
    value, gradient = float(run.progress[0]["f"]), run.vectors[JAC]
    if math.isfinite(value):
        i = int(np.argmin(np.isfinite(gradient)))
        what = "difference gradient" if run.settings[0]["differenced"] else "gradient"
        subject, value = f"Entry {i} of the {what}", float(gradient[i])
    else:
        subject = "The function value"
    return f"{subject} is {'NaN' if math.isnan(value) else value} at x0. Start where it is finite."
