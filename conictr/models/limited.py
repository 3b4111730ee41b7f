"""The limited-memory conic model: B is a diagonal, updated by BFGS with the last m pairs.

In the variable w = s/(1 − a's) the model is a quadratic, least at w = −B⁻¹g. If that step is not
feasible, the subproblem is solved on the span of w, g and a.
"""

import math
from typing import NamedTuple

import numpy as np

from conictr._blas import assign, dot, fill
from conictr._jit import Array, jitable, kernel, step_kernel
from conictr.engine.box import FREE, Held
from conictr.engine.state import GRADIENT, HORIZON, SCALE, STEP_ROW, Run, State
from conictr.models import compact, span
from conictr.models.evidence import trusted_length
from conictr.models.horizon import fit_horizon, forget_unmoved
from conictr.models.inverse import LimitedInverse
from conictr.models.matrices import first_curvature
from conictr.models.pairs import admit, descent, learn_diagonal, make_conjugate, step_products
from conictr.models.projection import keep_to_face

FLAT = 1e-10  # a slope that changes by less than this share has shown no curvature
DAMPED = 0.2  # the share by which it is then taken to change, so that steps grow fivefold
CLEAR = 1.1  # a radius over a step's length, so that the step counts as interior


class LimitedModel(NamedTuple):
    """The arrays of one run, as `pairs` and `compact` describe them."""

    pairs: Array
    inner: Array
    taken: Array  # the count of pairs
    diagonal: Array
    work: Array
    middle: Array  # M
    factored: Array  # whether that is up to date
    face: Array | None  # K, or None without bounds, so that a batch compiles none of its code
    blocks: Array
    free_pair: Array  # room for a pair's entries on the face
    small: Array  # the subproblem on a span
    conic: bool
    free_start: bool  # the first radius is only the default, so the model may overrule it

    def reset(self, run: Run) -> None:
        self.factored[0] = 0.0
        _reset(run.progress, self.taken, self.diagonal)

    def prepare(self, run: Run) -> bool:
        if self.taken[0] != 1.0 or not self.free_start:
            return False
        longest = trusted_length(run.settings, run.progress, run.last)
        if longest == 0.0:
            return False
        newton_point(self, run, run.vectors[GRADIENT])
        return widen(run.progress, run.vectors[STEP_ROW], longest)

    def step(self, run: Run, beta: float, keep: float) -> float:
        return self.face_step(run, run.vectors[GRADIENT], beta, keep, 1.0)

    def face_step(self, run: Run, g: Array, beta: float, keep: float, share: float) -> float:
        v = run.vectors
        newton_point(self, run, g)
        ray = self.taken[0] == 0.0  # B is a scalar, and there is no horizon yet
        done, predicted, radius = _along_ray(run.progress, v, g, ray, beta, keep, share)
        if done:
            return predicted
        _factor_middle(self)
        gg, ga, aa = compact.curvatures(
            self.pairs, self.taken, self.diagonal, self.middle, self.blocks, g, v[HORIZON]
        )
        return span.step(v, g, gg, ga, aa, beta, keep, radius, self.small)

    def curvature_along(self, run: Run, s: Array) -> float:
        _factor_middle(self)
        return compact.curvature(self.pairs, self.taken, self.diagonal, self.middle, self.blocks, s)

    def multiply(self, run: Run, s: Array, out: Array) -> None:
        _factor_middle(self)
        compact.multiply(self.pairs, self.taken, self.diagonal, self.middle, self.blocks, s, out)

    def update(self, run: Run) -> None:
        self.factored[0] = 0.0
        _update(
            run.progress,
            run.last,
            run.vectors,
            run.held,
            self.pairs,
            self.inner,
            self.taken,
            self.diagonal,
            self.work,
            self.free_pair,
            self.conic,
        )

    def adopt_axes(self, run: Run, axes: Array, duals: Array) -> None:
        """Take B's diagonal, and as pairs the axes along which it is most wrong."""
        measured = (duals * duals).sum(axis=0)
        np.copyto(self.diagonal, measured, where=measured > 0.0)
        self.factored[0] = self.taken[0] = 0.0
        surprises = np.abs(np.log(axes * axes @ self.diagonal))  # each axis has a curvature of 1
        for i in np.sort(np.argsort(surprises, kind="stable")[-len(self.inner) :]):
            remember(self, axes[i], duals[i])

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


def new_limited(
    n: int, m: int, conic: bool, free_start: bool = False, bounded: bool = False
) -> LimitedModel:
    """Return the model for one run, with room for m pairs."""
    return LimitedModel(
        pairs=np.zeros((2, m, n)),
        inner=np.zeros((m, m)),
        taken=np.zeros(1),
        diagonal=np.ones(n),
        work=np.zeros((2, m)),
        middle=compact.new_system(m),
        factored=np.zeros(1),
        face=compact.new_system(m) if bounded else None,
        blocks=compact.new_blocks(n, m, bounded),
        free_pair=np.zeros((2, n if bounded else 0)),
        small=span.new_work(),
        conic=conic,
        free_start=free_start,
    )


def remember(model: LimitedModel, d: Array, y: Array) -> bool:
    """Give the model a pair as it is. Return False if it shows no positive curvature to keep."""
    if not 0.0 < d @ y < math.inf:
        return False
    row = int(model.taken[0]) % len(model.inner)
    model.pairs[0, row], model.pairs[1, row], model.factored[0] = d, y, 0.0
    admit(model.pairs, model.inner, model.taken, model.work)
    return True


@jitable
def newton_point(model: LimitedModel, run: Run, g: Array) -> None:
    """Set the step to −B⁻¹g, for the free block of B."""
    w = run.vectors[STEP_ROW]
    if run.held.size and _solve_on_face(model, model.face, run.held, g, w):
        return
    descent(model.pairs, model.inner, model.taken, model.diagonal, g, w, model.work)
    if run.held.size:  # if K was singular to rounding, the free block of B⁻¹ still leads down
        keep_to_face(run.held, w)


@jitable
def _solve_on_face(model: LimitedModel, K: Array | None, held: Held, g: Array, w: Array) -> bool:
    """Write w by the compact form, unless it is not needed or fails."""
    if K is None:
        return False
    pairs, count = model.pairs, model.taken
    return compact.is_entangled(pairs, count, held) and compact.face_descent(
        pairs, model.inner, count, model.diagonal, held, K, model.blocks, g, w
    )


@jitable
def _factor_middle(model: LimitedModel) -> None:
    if not model.factored[0]:
        compact.factor_middle(
            model.pairs, model.inner, model.taken, model.diagonal, model.middle, model.blocks
        )
        model.factored[0] = 1.0


@kernel
def widen(progress: State, step: Array, longest: float) -> bool:
    """Raise the radius to hold this step, but not past `longest`. Say whether it has changed."""
    p = progress[0]
    radius = min(CLEAR * math.sqrt(dot(step, step)), longest)
    wider = radius > p.radius
    if wider:
        p.radius = radius
    return wider


@kernel
def _reset(progress: State, count: Array, diagonal: Array) -> None:
    count[0] = 0.0
    fill(first_curvature(progress[0]), diagonal)


@step_kernel
def _along_ray(
    progress: State, v: Array, g: Array, cut: bool, beta: float, keep: float, share: float
) -> tuple[bool, float, float]:
    """Turn w into the step, if that is interior or may be cut short.

    Returns whether it has, the predicted fall, and the radius.
    """
    w, radius = v[STEP_ROW], share * progress[0].radius
    slope, square, along = step_products(w, g, v[HORIZON])
    length, tilt = math.sqrt(square), keep * along
    # The largest t ≤ 1 for which s = tw/(1 + t a'w) has ‖s‖ ≤ Δ and 1 − a's ≥ β.
    t = 1.0 / max(1.0, length / radius - tilt, tilt * beta / (1.0 - beta))
    if t < 1.0 and length < math.inf and not cut:
        return False, 0.0, radius
    assign(t / (1.0 + t * tilt), w, w)
    return True, -slope * t * (1.0 - 0.5 * t), radius


@step_kernel
def _update(
    progress: State,
    last: State,
    v: Array,
    held: Held,
    pairs: Array,
    inner: Array,
    count: Array,
    diagonal: Array,
    work: Array,
    free_pair: Array,
    conic: bool,
) -> None:
    t, m, total = last[0], inner.shape[0], int(count[0])
    row, newest = total % m, (total - 1) % m
    d, y = pairs[0, row], pairs[1, row]
    fit_horizon(progress, last, v, held, conic, d, y)
    if not dot(d, y) > FLAT * abs(t.slope):
        assign(math.copysign(DAMPED, t.slope), v[GRADIENT], y)
        forget_unmoved(held, v, y)
    elif (
        total > 0 and m > 1 and not (_leaves_face(held, d) or _leaves_face(held, pairs[0, newest]))
    ):
        make_conjugate(d, y, pairs[0, newest], pairs[1, newest], inner[newest, newest])
    admit(pairs, inner, count, work)
    if not 0.0 < inner[row, row] < math.inf:
        count[0] = 0.0  # the step was lost in rounding, and has overwritten the oldest pair
        return
    if _leaves_face(held, d):  # the diagonal is to fit the variables that go on moving
        for i in range(held.size):
            free = held[i] == FREE
            free_pair[0, i], free_pair[1, i] = d[i] if free else 0.0, y[i] if free else 0.0
        if dot(free_pair[0], free_pair[1]) > FLAT * inner[row, row]:
            d, y = free_pair[0], free_pair[1]
    learn_diagonal(diagonal, d, y)


@jitable
def _leaves_face(held: Held, d: Array) -> bool:
    """Say whether d moves a variable that is no longer free."""
    for i in range(held.size):  # noqa: SIM110 (Numba compiles no generators)
        if held[i] != FREE and d[i] != 0.0:
            return True
    return False
