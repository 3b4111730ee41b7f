"""The curvature B, the horizon and the trust region's shape at a centre, from its Jacobian.

B starts from a *seed*: 2J'J for squares, and for a likelihood the outer product of the centred
scores. That is held as the triangular factor of J, since J'J would square the condition number.
A few secant pairs go on top by BFGS. A likelihood always has them, and the newest sizes its seed.
Squares have them only where the residuals stay so large that their own curvature shows.
"""

import math

from conictr._blas import assign, axpy, dot, fill
from conictr._jit import Array, jitable
from conictr.engine.box import FREE, Held, is_held
from conictr.engine.poles import STEEP
from conictr.engine.scaling import LEAST_SCALE, is_offset, is_on_floor
from conictr.engine.sizes import magnitude, size
from conictr.engine.state import HORIZON, JAC, SCALE, Run, X
from conictr.models import cholesky
from conictr.models.horizon import LEAST_GAMMA, MOST_GAMMA
from conictr.models.secant import absorb
from conictr.terms.state import (
    ANCHOR_TERMS,
    ANCHOR_X,
    CENTRE_TERMS,
    CURVATURE,
    FACE,
    IS_HEIGHT,
    LARGEST_NORM,
    MOST_PAIRS,
    NEW,
    NORM,
    PAIR_CHANGES,
    PAIR_STEPS,
    SEED,
    SHAPE,
    WAY,
    Fit,
    add_up,
    centre_slot,
    norm,
)

PIVOT = 1e-15  # of a column's norm: the least pivot, which keeps solves finite
FAINT_REACH = 0.5  # of the size; from 0.3 to 1 do about as well
LEAST_SCORE = 0.1  # moving a variable by its size counts as changing each term by at least this
UNSEEN = 0.3  # errors of J: a direction in which it is smaller shows nothing
GIVEN_ERROR, MOST_ERROR = 1e-13, 1e-5  # the range of those errors; a larger one is a faded column's
PINNED = 1e4  # times the residuals, for a variable's scale: a weight that keeps it still
EVEN = 1e-3  # of their size: terms that vary less than this show no unit by their spread
LATE = 1e-2  # of f: after a smaller fall, what is left of the residuals will stay
LARGE_RESIDUAL = 0.1  # their curvature counts from this share of the seed's


@jitable
def is_at_pole(run: Run, fit: Fit, i: int) -> bool:
    """Say whether a likelihood's variable starts on a bound that may have a pole behind it.

    Its scores there allow only steps as short as its distance to the pole, which do not show it.
    """
    p, v = run.progress[0], run.vectors
    steep = abs(v[JAC, i]) > STEEP * abs(p.f) and is_on_floor(v, run.box, i) and v[X, i] != 0.0
    return steep and p.nit == 0 and not (fit.record[0].squares or is_held(run.held, i))


@jitable
def choose_scale(run: Run, fit: Fit) -> None:
    """Take each variable's scale from x0, and for one near zero from its column.

    The engine is wary of x0, whose units would shape its trust region. Here the Jacobian does.
    """
    v, level = run.vectors, norm(fit.terms[CENTRE_TERMS])
    if run.settings[0].scale_given:
        return
    for i in range(v.shape[1]):
        column, scale = fit.columns[NORM, i], abs(v[X, i])
        if column > 0.0:
            scale = max(scale, min(level / column, max(v[SCALE, i], 1.0)))
        if scale > LEAST_SCALE and not (
            is_offset(run.progress[0], v, i) or is_at_pole(run, fit, i)
        ):
            v[SCALE, i] = scale


@jitable
def add_pair(fit: Fit, step: Array, change: Array) -> None:
    """Remember a pair, in place of the oldest."""
    own, c = fit.record[0], fit.columns
    if own.pairs == MOST_PAIRS:
        own.pairs -= 1
        for k in range(own.pairs):
            assign(1.0, c[PAIR_STEPS + k + 1], c[PAIR_STEPS + k])
            assign(1.0, c[PAIR_CHANGES + k + 1], c[PAIR_CHANGES + k])
    assign(1.0, step, c[PAIR_STEPS + own.pairs])
    assign(1.0, change, c[PAIR_CHANGES + own.pairs])
    own.pairs += 1


@jitable
def compare_with_anchor(run: Run, fit: Fit) -> None:
    """Learn from the way d between two fresh Jacobians of residuals.

    The rational model r + Js/(1 − a's) is the conic one with B = 2J'J. Its horizon makes it fit
    the anchor's residuals as well as it can. And 2(J − J₋)'r is what 2J'J lacks of Bd.
    """
    own, p, v, c = fit.record[0], run.progress[0], run.vectors, fit.columns
    if not own.squares:
        return
    way, change, image, r = fit.rows[0], fit.rows[1], fit.terms[NEW], fit.terms[CENTRE_TERMS]
    fill(0.0, image)
    square = 0.0
    for i in range(way.size):
        axpy(v[X, i] - c[ANCHOR_X, i], fit.jacobians[own.slot, i], image)
        way[i] = (v[X, i] - c[ANCHOR_X, i]) / v[SCALE, i]
        change[i] = dot(r, fit.jacobians[own.slot, i]) - dot(r, fit.jacobians[1 - own.slot, i])
        change[i] *= 2.0 * p.unit * v[SCALE, i]
        v[HORIZON, i] = fit.factors[SHAPE, i, i] * (fit.factors[SHAPE, i, i] * way[i])
        square += v[HORIZON, i] * way[i]
    seen = dot(image, image)
    gamma = seen / (dot(image, r) - dot(image, fit.terms[ANCHOR_TERMS]))
    along = (gamma - 1.0) / square if own.conic and LEAST_GAMMA < gamma < MOST_GAMMA else 0.0
    for i in range(way.size):
        v[HORIZON, i] = along * v[HORIZON, i] if own.anchored and not is_held(run.held, i) else 0.0
    late = dot(fit.terms[ANCHOR_TERMS], fit.terms[ANCHOR_TERMS]) - p.f < LATE * p.f
    if own.anchored and late and abs(dot(way, change)) > LARGE_RESIDUAL * 2.0 * p.unit * seen:
        add_pair(fit, way, change)
        fill(0.0, v[HORIZON])
    else:
        own.pairs = 0
    assign(1.0, way, c[WAY])


@jitable
def triangularize(jacobian: Array, weights: Array, means: Array, block: Array, R: Array) -> None:
    """Write the factor of the columns less their means and times their weights, by reflections."""
    n, m = jacobian.shape
    for k in range(n):
        fill(0.0, R[k])
    for first in range(0, m, block.shape[1]):
        count = min(block.shape[1], m - first)
        for k in range(n):
            fill(-weights[k] * means[k], block[k, :count])
            axpy(weights[k], jacobian[k, first : first + count], block[k, :count])
        for k in range(n):
            column = block[k, :count]
            square = dot(column, column)
            if square == 0.0:
                continue
            length = math.sqrt(R[k, k] * R[k, k] + square)
            head, R[k, k] = R[k, k] + length, length
            for j in range(k + 1, n):
                weight = (head * R[k, j] + dot(column, block[j, :count])) / length / head
                R[k, j] = weight * head - R[k, j]
                axpy(-weight, column, block[j, :count])


@jitable
def restrict(held: Held, R: Array, out: Array, row: Array) -> None:
    """Write the factor of R'R on the free variables, with ones on the rest of the diagonal."""
    whole = True
    for i in range(held.size):
        whole &= held[i] == FREE
    for k in range(row.size):
        assign(1.0 if whole else 0.0, R[k], out[k])
    if whole:
        return
    for k in range(row.size):
        for i in range(row.size):
            row[i] = R[k, i] if held[i] == FREE else 0.0
        cholesky.add(out, row)
    for i in range(row.size):
        out[i, i] = out[i, i] if held[i] == FREE else 1.0


@jitable
def _spread(terms: Array, spare: Array) -> float:
    """Return the unit of a likelihood's terms, which is about 1 unless they have been scaled."""
    fill(-add_up(terms) / terms.size, spare)
    axpy(1.0, terms, spare)
    spread, whole = norm(spare), norm(terms)
    return (spread if spread > EVEN * whole else whole) / math.sqrt(terms.size) or 1.0


@jitable
def _weight(run: Run, fit: Fit, i: int) -> float:
    """Return a variable's weight in a sum of squares: the largest that its column has been.

    A faint column would let its variable leap onto a plateau. It may move only part of its size.
    """
    own, length = fit.record[0], size(run.vectors, i)
    weight = max(fit.columns[LARGEST_NORM, i], own.extent / length)
    if fit.columns[NORM, i] * length < own.extent:
        radius = run.progress[0].radius * own.stretch or own.radius
        weight = max(weight, radius / (FAINT_REACH * length))
    return weight


@jitable
def _shape(run: Run, fit: Fit) -> None:
    """A likelihood's trust region has the shape of its seed, with a floor."""
    own, v, shape, row = fit.record[0], run.vectors, fit.factors[SHAPE], fit.rows[0]
    for i in range(row.size):
        fill(0.0, shape[i])
        if run.settings[0].scale_given:
            shape[i, i] = 1.0
        elif own.squares:
            shape[i, i] = _weight(run, fit, i) * v[SCALE, i] or 1.0
        else:
            shape[i, i] = LEAST_SCORE * math.sqrt(fit.terms.shape[1]) * v[SCALE, i] / size(v, i)
    if not (own.squares or run.settings[0].scale_given):
        for k in range(row.size):
            assign(1.0 / math.sqrt(run.progress[0].unit * own.spread), fit.factors[SEED, k], row)
            cholesky.add(shape, row)


@jitable
def first_radius(run: Run, fit: Fit) -> float:
    """Return a length that changes each score's term by about 1, or each variable by itself."""
    v, terms = run.vectors, fit.terms[CENTRE_TERMS]
    if run.settings[0].scale_given:
        return run.progress[0].radius
    if not fit.record[0].squares:
        return math.sqrt(terms.size)
    radius = 0.0
    for i in range(v.shape[1]):
        radius = math.hypot(radius, fit.factors[SHAPE, i, i] * magnitude(v, i) / v[SCALE, i])
    return max(radius, norm(terms)) or 1.0


@jitable
def _add_pairs(fit: Fit) -> None:
    own, c, B, seed = fit.record[0], fit.columns, fit.factors[CURVATURE], fit.factors[SEED]
    image, change, root = fit.rows[6], fit.rows[7], 1.0
    if own.pairs > 0 and not own.squares:
        cholesky.multiply(seed, c[PAIR_STEPS + own.pairs - 1], image)
        seen = dot(c[PAIR_STEPS + own.pairs - 1], c[PAIR_CHANGES + own.pairs - 1])
        root = math.sqrt(seen / dot(image, image))
        root = root if 0.0 < root < math.inf else 1.0
    for k in range(image.size):
        assign(root, seed[k], B[k])
    for k in range(own.pairs):
        fill(0.0, change)
        if own.squares:
            cholesky.multiply(seed, c[PAIR_STEPS + k], image)
            cholesky.multiply_transposed(seed, image, change)
        axpy(1.0, c[PAIR_CHANGES + k], change)
        absorb(B, fit.order, c[PAIR_STEPS + k], change, False, fit.rows)


@jitable
def _pin(run: Run, fit: Fit) -> None:
    """Keep still each free variable whose column is one of the others', but for its error.

    The step would follow that error, as far as the radius allows.
    """
    own, seed, face, row = fit.record[0], fit.factors[SEED], fit.factors[FACE], fit.rows[0]
    restrict(run.held, seed, face, row)
    least, own.singular = UNSEEN * min(max(own.error, GIVEN_ERROR), MOST_ERROR), False
    for i in range(row.size):
        weight = 0.0
        for k in range(i + 1):
            weight += face[k, i] * face[k, i]
        weight = math.sqrt(weight)
        own.singular |= fit.columns[NORM, i] == 0.0 and own.order != 0 and not is_held(run.held, i)
        if own.heights_first and not fit.columns[IS_HEIGHT, i]:
            weight = max(weight, math.sqrt(run.progress[0].f * run.progress[0].unit)) * PINNED
        elif face[i, i] > least * weight:
            continue
        elif fit.terms.shape[1] < row.size:  # too few terms: the shortest step is the best
            own.singular = True
            continue
        own.singular = True
        for factor in (seed, face):
            fill(0.0, row)
            row[i] = weight
            cholesky.add(factor, row)


@jitable
def factor(run: Run, fit: Fit) -> None:
    """Make the seed, the shape and B."""
    own, unit, seed = fit.record[0], run.progress[0].unit, fit.factors[SEED]
    jacobian, weights, means = fit.jacobians[centre_slot(own)], fit.rows[0], fit.rows[1]
    own.spread = 0.5 if own.squares else _spread(fit.terms[CENTRE_TERMS], fit.terms[NEW])
    terms = fit.terms[CENTRE_TERMS]
    own.extent = norm(terms) if own.squares else own.spread * math.sqrt(terms.size)
    assign(math.sqrt(unit / own.spread), run.vectors[SCALE], weights)
    for i in range(means.size):
        means[i] = 0.0 if own.squares else add_up(jacobian[i]) / jacobian.shape[1]
    triangularize(jacobian, weights, means, fit.block, seed)
    _shape(run, fit)
    for i in range(means.size):
        usual = fit.columns[NORM, i] * run.vectors[SCALE, i] or own.extent
        seed[i, i] = max(seed[i, i], PIVOT * usual * math.sqrt(unit / own.spread), LEAST_SCALE)
    _pin(run, fit)
    _add_pairs(fit)
    own.factored = True
