"""The conic step in the trust region ‖Ms‖ ≤ Δ, whose shape M comes from the Jacobian.

Without a horizon the global solution is −(B + λM'M)⁻¹g, and λ is found on the factors by Newton's
method (Moré, 1978). With one, the step is the CTRS solution on the span of that, g and a.

The engine measures steps by the plain norm, and so does the radius rule. So the radius that they
see is the region's extent along the last step.
"""

import math

from conictr._blas import assign, axpy, dot, fill
from conictr._jit import Array, jitable, step_kernel
from conictr.engine.box import FREE, room
from conictr.engine.state import HORIZON, SCALE, STEP_ROW, Run, X
from conictr.models import cholesky
from conictr.models.subspace import extend, project
from conictr.terms.seed import first_radius, restrict
from conictr.terms.state import (
    CURVATURE,
    DAMPED,
    DIRECTIONS,
    FACE,
    FACE_SHAPE,
    NEW,
    SHAPE,
    WAY,
    Fit,
    norm,
)

NEAR_ENOUGH = 1.01  # a damped step this near to the radius is simply shortened
MOST_DAMPINGS = 30
MOST_BEND = 0.5  # of the step: a larger correction is no second-order term
# The rows of `Fit.rows` after those of the basis, its steps and their images.
SOLUTION, IMAGE, SPARE = range(3 * DIRECTIONS, 3 * DIRECTIONS + 3)


@jitable
def _solve(R: Array, x: Array) -> None:
    cholesky.solve_transposed(R, x)
    cholesky.solve(R, x)


@jitable
def _length(shape: Array, s: Array, image: Array) -> float:
    cholesky.multiply(shape, s, image)
    return norm(image)


@jitable
def _damp(fit: Fit, g: Array, radius: float) -> bool:
    """Write the step without a horizon as the SOLUTION. Say whether it is the model's minimizer."""
    face, shape, damped = fit.factors[FACE], fit.factors[FACE_SHAPE], fit.factors[DAMPED]
    s, image, spare, shift = fit.rows[SOLUTION], fit.rows[IMAGE], fit.rows[SPARE], 0.0
    length = 0.0
    for _ in range(MOST_DAMPINGS):
        for k in range(s.size):
            assign(1.0, face[k], damped[k])
        for k in range(s.size if shift > 0.0 else 0):
            assign(math.sqrt(shift), shape[k], spare)
            cholesky.add(damped, spare)
        assign(-1.0, g, s)
        _solve(damped, s)
        length = _length(shape, s, image)
        if not length > NEAR_ENOUGH * radius:
            break
        assign(1.0 / length, image, image)
        cholesky.multiply_transposed(shape, image, spare)
        cholesky.solve_transposed(damped, spare)
        shift += (length / radius - 1.0) / dot(spare, spare)
    if length > radius:
        assign(radius / length, s, s)
    return shift == 0.0 and length <= radius


@step_kernel
def begin(
    run: Run, fit: Fit, g: Array, beta: float, keep: float, share: float
) -> tuple[int, float]:
    """Write the step on the free variables, or else lay out the subproblem on k > 0 directions.

    Returns k, and the step's predicted fall or the subproblem's radius.
    """
    rows, a, step = fit.rows, run.vectors[HORIZON], run.vectors[STEP_ROW]
    face, shape, s, image = fit.factors[FACE], fit.factors[FACE_SHAPE], rows[SOLUTION], rows[IMAGE]
    radius = share * fit.record[0].radius
    restrict(run.held, fit.factors[CURVATURE], face, image)
    restrict(run.held, fit.factors[SHAPE], shape, image)
    interior, stretch = _damp(fit, g, radius), 1.0 + keep * dot(a, s)
    feasible = _length(shape, s, image) <= radius * stretch and beta * stretch <= 1.0
    if stretch == 1.0 or (interior and feasible):
        assign(1.0 / stretch, s, step)
        return 0, -dot(g, s) - 0.5 * _length(face, s, image) ** 2
    k = extend(rows, 0, image)
    for vector in (g, a):
        assign(1.0, vector, image)
        cholesky.solve_transposed(shape, image)
        k = extend(rows, k, image)
    steps, images = rows[DIRECTIONS : DIRECTIONS + k], rows[2 * DIRECTIONS :]
    for i in range(k):
        assign(1.0, rows[i], steps[i])
        cholesky.solve(shape, steps[i])
        cholesky.multiply(face, steps[i], images[i])
    project(steps, images, images, g, a, keep, fit.work)
    return k, radius if k else 0.0


@step_kernel
def expand(v: Array, fit: Fit, k: int) -> None:
    """Write the step of the subproblem's solution."""
    fill(0.0, v[STEP_ROW])
    for i in range(k):
        axpy(fit.work[2 * k + i], fit.rows[DIRECTIONS + i], v[STEP_ROW])


@step_kernel
def multiply(fit: Fit, s: Array, out: Array) -> float:
    """Write Bs, and return s'Bs."""
    cholesky.multiply(fit.factors[CURVATURE], s, fit.rows[IMAGE])
    cholesky.multiply_transposed(fit.factors[CURVATURE], fit.rows[IMAGE], out)
    return dot(fit.rows[IMAGE], fit.rows[IMAGE])


@jitable
def read_radius(run: Run, fit: Fit) -> None:
    """Take over what the radius rule has made of the last step."""
    own = fit.record[0]
    if own.stretch > 0.0:
        own.radius = run.progress[0].radius * own.stretch
    own.radius, own.stretch = own.radius or first_radius(run, fit), 0.0


@jitable
def _bend(run: Run, fit: Fit, keep: float) -> None:
    """Correct the step for the second derivative of the residuals that two Jacobians show.

    Their difference is that derivative along the way d between them. For s = αd + w, it gives
    all of the term in s but the part that is quadratic in w.
    """
    own, v, rows, shape = fit.record[0], run.vectors, fit.rows, fit.factors[SHAPE]
    s, way, bend, term = v[STEP_ROW], fit.columns[WAY], rows[SOLUTION], fit.terms[NEW]
    new, old = fit.jacobians[own.slot], fit.jacobians[1 - own.slot]
    length, far = _length(shape, s, rows[IMAGE]), _length(shape, way, rows[SPARE])
    along, tilt = dot(rows[IMAGE], rows[SPARE]) / far / far, keep * dot(v[HORIZON], s)
    fill(0.0, term)
    for i in range(s.size):
        weight = along * (s[i] - 0.5 * along * way[i]) * v[SCALE, i]
        axpy(weight - tilt * s[i] * v[SCALE, i], new[i], term)  # the horizon has done its part
        axpy(-weight, old[i], term)
    for i in range(s.size):
        free = run.held.size == 0 or run.held[i] == FREE
        bend[i] = -2.0 * run.progress[0].unit * v[SCALE, i] * dot(term, new[i]) if free else 0.0
    _solve(fit.factors[DAMPED], bend)
    fits = _length(shape, bend, rows[IMAGE]) < MOST_BEND * length
    axpy(1.0, s, bend)
    for i in range(run.held.size):
        left = room(run.box, i, v[X, i], bend[i])
        fits &= run.held[i] != FREE or abs(bend[i]) * v[SCALE, i] <= left
    if fits:
        outward = max(_length(shape, bend, rows[IMAGE]) / own.radius, 1.0)
        assign(1.0 / outward if run.settings[0].scale_given else 1.0, bend, s)


@step_kernel
def finish(run: Run, fit: Fit, keep: float, bends: bool) -> None:
    """Bend the step if that is allowed, and show the engine the radius along it."""
    own, s = fit.record[0], run.vectors[STEP_ROW]
    if bends and own.squares and own.anchored and own.pairs == 0:
        _bend(run, fit, keep)
    stretch = _length(fit.factors[SHAPE], s, fit.rows[IMAGE]) / norm(s)
    if 0.0 < stretch < math.inf:
        own.stretch, run.progress[0].radius = stretch, own.radius / stretch
