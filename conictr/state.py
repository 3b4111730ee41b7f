"""All that changes during a run, as plain arrays that kernels share and checkpoints store.

The model works in *scaled* terms: variables ``x / scale`` and values ``f * unit``. Both factors
are chosen so that steps and gradients start near 1, whatever the user's units.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from conictr._blas import dot
from conictr._jit import Array, jitable, kernel

EPS = float(np.finfo(np.float64).eps)
SINGLE_EPS = float(np.finfo(np.float32).eps)
BOUNDARY = 0.99  # a step longer than this share of the radius has met the boundary

# Phases. The first five wait for an evaluation at the trial point.
START = 0  # x0
TRIAL = 1  # the end of a step
REFRESH = 2  # the centre again, for a better difference gradient
AUDIT = 3  # next to the answer, to check the user's gradient
PROBE = 4  # next to the centre, to learn why the run has stalled
DONE = 5
STEP = 6  # the model's next step is due
RESET = 7  # the scale has changed, so the model starts afresh
STALLED = 8

# Values of `order` besides the orders 1, 2 and 4 of a difference gradient.
EXACT = 0
COMPLEX_STEP = -1

_SETTINGS = [
    ("gtol", "f8"),  # negative for the default test
    ("maxiter", "f8"),
    ("maxfun", "f8"),
    ("first_radius", "f8"),  # 0 to guess it
    ("max_radius", "f8"),
    ("scale_given", "?"),
]
_PROGRESS = [
    ("phase", "i8"),
    ("reason", "i8"),
    ("nit", "i8"),
    ("nfev", "i8"),
    ("njev", "i8"),
    ("nhev", "i8"),
    ("f", "f8"),
    ("f_start", "f8"),
    ("f_least", "f8"),  # of the iterates
    ("f_best", "f8"),  # of the iterates, the probes and the points still without a gradient
    ("best_at_centre", "?"),  # and not in the rows for the best point
    ("unit", "f8"),
    ("gradient_norm", "f8"),  # scaled, Euclidean
    ("radius", "f8"),
    ("beta", "f8"),
    ("precision", "f8"),  # relative, of the type that f is computed in
    ("noise", "f8"),  # absolute, as measured by probes
    ("maybe_single", "?"),  # every value so far fits in a float32
]
_LAST_STEP = [
    ("f_trial", "f8"),
    ("has_gradient", "?"),  # at the trial point
    ("accepted", "?"),
    ("concave", "?"),  # a model with true second derivatives has found negative curvature
    ("predicted", "f8"),  # this and the next five are scaled
    ("fall", "f8"),
    ("length", "f8"),
    ("slope", "f8"),  # g's
    ("trial_slope", "f8"),  # g₊'s
    ("trial_norm", "f8"),  # ‖g₊‖
    ("ratio", "f8"),
]
_STOPPING = [
    ("far", "f8"),  # the size of x at the start, by which running away is judged
    ("settled", "?"),  # the last accepted step was within tolerance
    ("curvature", "f8"),  # the largest seen lately
    ("idle", "i8"),  # steps in the noise since the marks below were set
    ("f_mark", "f8"),
    ("gradient_mark", "f8"),
    ("promised", "f8"),  # the predicted falls of the steps taken since f_mark
    ("restarts", "i8"),
    ("f_restart", "f8"),
    ("travelled", "f8"),  # the scaled length of the path since the last restart
    ("restarting", "?"),
    ("auditing", "?"),  # the probes follow a failed audit, not a stall
    ("probes", "i8"),
    ("probe_length", "f8"),
    ("probe_change", "f8"),
    ("probe_even", "f8"),
    ("probe_odd", "f8"),
    ("probe_noise", "f8"),
    ("probe_rises", "i8"),  # how often that noise has grown with the rungs
]
_DIFFERENCES = [
    ("order", "i8"),
    ("coarse", "?"),  # the last gradient calls for a higher order before any verdict
    ("queued", "i8"),
    ("answered", "i8"),
    ("round", "i8"),
    ("f_nearby", "f8"),  # the least value at any difference point
]
STATE = np.dtype(_SETTINGS + _PROGRESS + _LAST_STEP + _STOPPING + _DIFFERENCES, align=True)

State = NDArray[Any]  # an array of one STATE record
Record = Any  # that record

# The rows of `Run.vectors`. A JAC is in the user's units and a GRADIENT is scaled.
ROWS = (
    "x",
    "jac",
    "gradient",
    "trial_x",
    "trial_jac",
    "trial_gradient",
    "best_x",
    "best_jac",
    "scale",
    "step",
    "horizon",
)
X, JAC, GRADIENT, TRIAL_X, TRIAL_JAC, TRIAL_GRADIENT, BEST_X, BEST_JAC = range(8)
SCALE, STEP_ROW, HORIZON = range(8, len(ROWS))


class Run(NamedTuple):
    """The arrays of one run. The model keeps its curvature in arrays of its own."""

    state: State
    vectors: Array
    stencil: Array  # the differences under way; it has no columns if the gradient is given
    differenced: bool


@jitable
def rounding(s: Record) -> float:
    """Return the error to expect in one value of f near the centre."""
    return max(s.precision * abs(s.f), s.noise)


@jitable
def noise_band(s: Record) -> float:
    """Return the largest change in f that rounding alone could cause.

    Sums of many terms lose up to three digits, which the band allows in double precision.
    Single precision and measured noise have no digits to spare for so wide a margin.
    """
    return max(1e3 * EPS * abs(s.f), 20.0 * rounding(s))


@jitable
def finish(s: Record, reason: int) -> None:
    """End the run."""
    s.phase = DONE
    s.reason = reason


@jitable
def mark(s: Record) -> None:
    """Note the centre's value and gradient, against which later progress is measured."""
    s.f_mark, s.gradient_mark, s.promised, s.idle = s.f, s.gradient_norm, 0.0, 0


@kernel
def standing(state: State, v: Array) -> tuple[int, float, float, float]:
    """Return the phase, the horizon's reach ‖a‖Δ, the last ratio and β."""
    s = state[0]
    reach = np.sqrt(dot(v[HORIZON], v[HORIZON])) * s.radius if s.phase == STEP else 0.0
    return s.phase, reach, s.ratio, s.beta
