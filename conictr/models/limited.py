"""The limited-memory conic model: B is a diagonal, updated by BFGS with the last m pairs.

In the variable w = s/(1 − a's) the model is a quadratic, least at w = −B⁻¹g. A step that the trust
region cuts short stays on that ray. Turning it towards −g would undo the diagonal's scaling.
"""

import math
from typing import NamedTuple

import numpy as np

from conictr._blas import assign, dot, fill
from conictr._jit import Array, kernel
from conictr.engine.state import GRADIENT, HORIZON, SCALE, STEP_ROW, Run, State
from conictr.models.horizon import fit_horizon
from conictr.models.inverse import LimitedInverse
from conictr.models.matrices import first_curvature
from conictr.models.pairs import admit, descent, learn_diagonal, make_conjugate, step_products

FLAT = 1e-10  # a slope that changes by less than this share has shown no curvature
DAMPED = 0.2  # the share by which it is then taken to change, so that steps grow fivefold

# The default first radius of 1 is short for many variables, and would need several steps to grow.
# So the first step that rests on measured curvature is taken whole, up to this length.
LONGEST_START = 1e3
GOOD_START = 0.5  # the ratio that the step before it must exceed
CLEAR = 1.1  # the radius over that step's length, so that it counts as interior


class LimitedModel(NamedTuple):
    """The arrays of one run, as `pairs` describes them."""

    pairs: Array
    inner: Array
    taken: Array  # the count of pairs
    diagonal: Array
    work: Array
    conic: bool
    free_start: bool  # the first radius is only the default, so the model may overrule it

    def reset(self, run: Run) -> None:
        _reset(run.progress, self.taken, self.diagonal)

    def prepare(self, run: Run) -> bool:
        return False

    def step(self, run: Run, beta: float, keep: float) -> float:
        pairs, inner, count, diagonal, work, _, free = self
        return _step(
            run.settings,
            run.progress,
            run.last,
            run.vectors,
            pairs,
            inner,
            count,
            diagonal,
            work,
            free,
            beta,
            keep,
        )

    def update(self, run: Run) -> None:
        pairs, inner, count, diagonal, work, conic, _ = self
        _update(run.progress, run.last, run.vectors, pairs, inner, count, diagonal, work, conic)

    def inverse(self, run: Run) -> LimitedInverse:
        scale, unit = run.vectors[SCALE].copy(), float(run.progress[0]["unit"])
        return LimitedInverse(self.pairs, self.inner, self.taken, self.diagonal, scale, unit)

    def memory(self) -> dict[str, Array]:
        return {
            "pairs": self.pairs,
            "inner_products": self.inner,
            "count": self.taken,
            "diagonal": self.diagonal,
        }


def new_limited(n: int, m: int, conic: bool, free_start: bool = False) -> LimitedModel:
    """Return the model for one run, with room for m pairs."""
    pairs, inner, work = np.zeros((2, m, n)), np.zeros((m, m)), np.zeros((2, m))
    return LimitedModel(pairs, inner, np.zeros(1), np.ones(n), work, conic, free_start)


def remember(model: LimitedModel, d: Array, y: Array) -> bool:
    """Give the model a pair as it is. Return False if it shows no positive curvature to keep."""
    if not 0.0 < d @ y < math.inf:
        return False
    row = int(model.taken[0]) % len(model.inner)
    model.pairs[0, row], model.pairs[1, row] = d, y
    admit(model.pairs, model.inner, model.taken, model.work)
    return True


@kernel
def _reset(progress: State, count: Array, diagonal: Array) -> None:
    count[0] = 0.0
    fill(first_curvature(progress[0]), diagonal)


@kernel
def _step(
    settings: State,
    progress: State,
    last: State,
    v: Array,
    pairs: Array,
    inner: Array,
    count: Array,
    diagonal: Array,
    work: Array,
    free_start: bool,
    beta: float,
    keep: float,
) -> float:
    p, g, w = progress[0], v[GRADIENT], v[STEP_ROW]
    descent(pairs, inner, count, diagonal, g, w, work)
    slope, square, along = step_products(w, g, v[HORIZON])
    length, tilt = math.sqrt(square), keep * along
    if free_start and p.nit == 1 and p.restarts == 0 and last[0].ratio > GOOD_START:
        whole = length / max(1.0 + tilt, beta)
        p.radius = max(p.radius, min(CLEAR * whole, LONGEST_START, settings[0].max_radius))
    # The largest t ≤ 1 for which s = tw/(1 + t a'w) has ‖s‖ ≤ Δ and 1 − a's ≥ β.
    t = 1.0 / max(1.0, length / p.radius - tilt, tilt * beta / (1.0 - beta))
    assign(t / (1.0 + t * tilt), w, w)
    return -slope * t * (1.0 - 0.5 * t)


@kernel
def _update(
    progress: State,
    last: State,
    v: Array,
    pairs: Array,
    inner: Array,
    count: Array,
    diagonal: Array,
    work: Array,
    conic: bool,
) -> None:
    t, m, total = last[0], inner.shape[0], int(count[0])
    row, newest = total % m, (total - 1) % m
    d, y = pairs[0, row], pairs[1, row]
    fit_horizon(progress, last, v, conic, d, y)
    if not dot(d, y) > FLAT * abs(t.slope):
        assign(math.copysign(DAMPED, t.slope), v[GRADIENT], y)
    elif total > 0 and m > 1:
        make_conjugate(d, y, pairs[0, newest], pairs[1, newest], inner[newest, newest])
    admit(pairs, inner, count, work)
    if 0.0 < inner[row, row] < math.inf:
        learn_diagonal(diagonal, d, y)
    else:  # the step was lost in rounding, and has overwritten the oldest pair
        count[0] = 0.0
