"""What changes during a run, as plain arrays that kernels share and checkpoints store.

The model works in *scaled* terms: variables ``x / scale`` and values ``f * unit``. Both factors
are chosen so that steps and gradients start near 1, whatever the user's units.

The scalars are in small records, each an array of one. The three here describe the main path.
`stopping`, `drift` and `differences` each define one of their own.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from conictr._jit import Array, interpreted, jitable

EPS = float(np.finfo(np.float64).eps)
SINGLE_EPS = float(np.finfo(np.float32).eps)
BOUNDARY = 0.99  # a step longer than this share of the radius has met the boundary
UNSEEN_FALL = 10.0  # noise bands: the largest fall that slopes may claim where the values show none

# Phases. The first four wait for an evaluation at the trial point.
START = 0  # x0
TRIAL = 1  # the end of a step
CENTRE = 2  # whose difference gradient is being taken again
AUDIT = 3
DONE = 4
# The loop has work to do.
STEP = 5  # the model's next step is due
RESET = 6  # the scale has changed, so the model starts afresh
COARSE = 7  # the difference gradient is not good enough
ODD = 8  # a step has gone as if f were noisy
CONVERGING = 9  # a stopping test holds
# The rest are what the run has noticed, and leaves to a check.
UNMEASURED = 10  # it has converged, and the Hessian is asked for
DOUBTFUL = 11  # it has converged, but not plainly
DISPUTED = 12  # or the audit of its answer has failed
STALLED = 13
NOISY = 14  # f may be noisier than the run takes it for
VANISHING = 15  # f is falling towards zero by a steady share
NARROWING = 16  # it keeps falling, and has grown far steeper
RUNNING_AWAY = 17

# What ended a step.
BY_NOTHING, BY_RADIUS, BY_PLANE, BY_BOX = range(4)

# The rows of `Run.marks`: whether a variable has ever left its start, and is running off now.
MOVED, RUNNING = range(2)

Marks = NDArray[np.bool_]
State = NDArray[Any]  # an array of one record
Record = Any  # that record


def record_type(*fields: tuple[str, str]) -> np.dtype[Any]:
    """Return the type of a record with these names and kinds."""
    return np.dtype(list(fields), align=True)


# What the user has asked for. No kernel writes it.
SETTINGS = record_type(
    ("gtol", "f8"),  # negative for the default test
    ("norm", "f8"),
    ("ftol", "f8"),  # this and the next two are negative if not given
    ("xtol", "f8"),
    ("noise", "f8"),
    ("maxiter", "f8"),
    ("maxfun", "f8"),
    ("first_radius", "f8"),  # 0 to guess it
    ("max_radius", "f8"),
    ("scale_given", "?"),
    ("differenced", "?"),
    ("has_hessian", "?"),  # or its products, and they are exact
    ("measure_hessian", "?"),
    ("finds_poles", "?"),
)
# Where the run stands.
PROGRESS = record_type(
    ("phase", "i8"),
    ("reason", "i8"),
    ("nit", "i8"),
    ("nfev", "i8"),
    ("njev", "i8"),
    ("nhev", "i8"),
    ("restarts", "i8"),
    ("refreshes", "i8"),  # how often the gradient at a centre was replaced by a better one
    ("f", "f8"),
    ("f_start", "f8"),
    ("f_least", "f8"),  # of the iterates
    ("f_best", "f8"),  # of all points but those of a difference gradient
    ("best_at_centre", "?"),  # and not in the rows for the best point
    ("unit", "f8"),
    ("gradient_norm", "f8"),  # scaled, Euclidean
    ("radius", "f8"),
    ("precision", "f8"),  # relative, of the type that f is computed in
    ("noise", "f8"),  # absolute, as given or measured; 0 if there is only rounding
    ("f_noise", "f8"),  # the value and the iteration at which it was last measured
    ("nit_noise", "i8"),
    ("noises", "i8"),  # how often it has grown
    ("surprise", "f8"),  # the error of an audit that has just failed
    ("audits_answer", "?"),  # and not an odd step
    ("afresh", "?"),  # the units are to be chosen again, from the centre's next gradient
    ("moves", "i8"),  # to points that checks have found
    ("rough_moves", "i8"),  # of those, beside a kink or an edge
    ("has_poles", "?"),  # so some variables are not the user's
    ("surveyed", "?"),  # the model has begun from a measured curvature
    ("maybe_single", "?"),  # every value so far fits in a float32
)
# The step that was tried last.
LAST = record_type(
    ("f_trial", "f8"),
    ("has_gradient", "?"),  # at the trial point
    ("accepted", "?"),
    ("concave", "?"),  # the model knows that the centre is no answer, as by negative curvature
    ("by_check", "?"),  # the point was found by a check, and not by the model
    ("at_pole", "?"),  # it has revealed one
    ("vouched", "?"),  # a Jacobian shows that the step has met no plateau
    ("ended_by", "i8"),
    ("beta", "f8"),
    ("predicted", "f8"),  # this and the next six are scaled
    ("fall", "f8"),
    ("miss", "f8"),  # by how much the mean of the two slopes misses the fall in the values
    ("length", "f8"),
    ("slope", "f8"),  # g's
    ("trial_slope", "f8"),  # g₊'s
    ("trial_norm", "f8"),  # ‖g₊‖
    ("ratio", "f8"),
)

# The rows of `Run.vectors`. A JAC is in the user's units and a GRADIENT is scaled.
ROWS = (
    *("x", "jac", "trial_x", "trial_jac", "best_x", "best_jac", "start_x", "scale", "step"),
    *("gradient", "trial_gradient", "horizon"),
)
X, JAC, TRIAL_X, TRIAL_JAC, BEST_X, BEST_JAC, START_X, SCALE, STEP_ROW = range(9)
GRADIENT, TRIAL_GRADIENT, HORIZON = range(9, len(ROWS))


class Run(NamedTuple):
    """The arrays of one run. The model keeps its curvature in arrays of its own."""

    settings: State
    progress: State
    last: State
    stopping: State
    drift: State
    differences: State
    vectors: Array
    box: Array  # this and the next are described in `box`
    held: NDArray[np.int8]
    marks: Marks
    stencil: Array  # it has no columns if the gradient is given
    trail: Array  # where each variable last mattered; a large run keeps none


def with_attributes(state: State) -> Record:
    """Return a record as kernels see it, so that Python can hand it to their functions."""
    return interpreted.unbox(state, [])[0]


@jitable
def rounding(p: Record) -> float:
    """Return the error to expect in one value of f near the centre."""
    return max(p.precision * abs(p.f), p.noise)


@jitable
def noise_band(p: Record) -> float:
    """Return the largest change in f that rounding alone could cause.

    Sums of many terms lose up to three digits, which the band allows in double precision.
    Single precision and measured noise have no digits to spare for so wide a margin.
    """
    return max(1e3 * EPS * abs(p.f), 20.0 * rounding(p))


@jitable
def whole_fall(p: Record) -> float:
    """Return how far f has fallen since x0."""
    return max(p.f_start - p.f, 0.0)


@jitable
def span(p: Record) -> float:
    """Return the size of f: its value, or if that has come near to zero, its fall."""
    return max(abs(p.f), whole_fall(p))


@jitable
def stake(p: Record) -> float:
    """Return what a small fall is measured against: the lesser of |f| and its whole fall."""
    return min(abs(p.f), whole_fall(p))


@jitable
def finish(p: Record, reason: int) -> None:
    """End the run."""
    p.phase = DONE
    p.reason = reason
