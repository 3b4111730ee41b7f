"""Whether a solver's verdict on a trap is true."""

from collections.abc import Mapping
from enum import Enum
from typing import Any

import numpy as np

from . import whole_runs
from .problems.traps import Form, Place
from .whole_runs import End

# These problems have at most eight variables. A run that takes more calls is as good as hung.
LIMIT = 10_000


class Outcome(Enum):
    RIGHT = "right"
    FALSE_SUCCESS = "false success"
    FALSE_FAILURE = "false failure"
    HONEST_FAILURE = "honest failure"
    ELSEWHERE = "other minimizer"
    RAISED = "raised"
    CUT_OFF = "cut off"
    LEFT_BOX = "left the box"


def attempt(
    form: Form, method: str, options: Mapping[str, Any] | None = None
) -> tuple[Outcome, End]:
    """Run "conictr" with `options`, or a method of SciPy's with none."""
    given = {"gradient": form.gradient, "bounds": form.bounds, "options": options}
    end = whole_runs.run(method, form.fun, form.trap.x0, limit=LIMIT, **given)
    return outcome(form, end), end


def outcome(form: Form, end: End) -> Outcome:
    if end.raised:
        return Outcome.RAISED
    with np.errstate(all="ignore"):
        place = form.trap.judge(end.x) if np.isfinite(end.x).all() else Place.NO_MINIMIZER
    if end.success and place is Place.NO_MINIMIZER:
        return Outcome.FALSE_SUCCESS
    if end.left_box:
        return Outcome.LEFT_BOX
    if end.success:
        return Outcome.RIGHT if place is Place.ANSWER else Outcome.ELSEWHERE
    if end.calls == LIMIT:
        return Outcome.CUT_OFF
    if form.trap.should_fail:
        return Outcome.RIGHT
    return Outcome.HONEST_FAILURE if place is Place.NO_MINIMIZER else Outcome.FALSE_FAILURE
