"""The covariance of a fit's parameters, and its sandwich form (HC0).

For squares H is 2J'J, and the covariance s²(J'J)⁻¹ with s² = f/(m − n). For a likelihood the checks
measure H, and the covariance is its inverse. With G the sum of the outer products of the terms' own
gradients, the sandwich is H⁻¹GH⁻¹ for both.

A variable that a bound holds has a variance of 0. One that the data do not determine has a variance
of inf, and covariances of NaN.
"""

import math

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from conictr._blas import assign, dot, fill
from conictr._jit import Array, step_kernel
from conictr.engine.box import HELD, is_fixed, is_held
from conictr.engine.state import SCALE, Run
from conictr.models import cholesky
from conictr.terms import seed
from conictr.terms.state import CENTRE_TERMS, FACE, LENGTH, NEW, SEED, Fit, centre_slot

GIVEN_ERROR = 1e2  # roundings of a column that the user has given
UNSEEN = 10.0  # errors of J: a direction in which it is smaller is not determined
# A variable takes part in such a direction from a share that its error explains, within these.
LEAST_SHARE, MOST_SHARE = 1e-5, 0.1


@step_kernel
def outer_gradients(fit: Fit, out: Array) -> None:
    """Write G."""
    own, terms, weighted = fit.record[0], fit.terms[CENTRE_TERMS], fit.terms[NEW]
    jacobian = fit.jacobians[centre_slot(own)]
    for i in range(len(out)):
        assign(1.0, jacobian[i], weighted)
        if own.squares:
            for k in range(terms.size):
                weighted[k] *= 4.0 * terms[k] * terms[k]
        for j in range(i + 1):
            out[i, j] = out[j, i] = dot(weighted, jacobian[j])


@step_kernel
def invert_seed(run: Run, fit: Fit, inverse: Array, hessian: Array) -> None:
    """Write H⁻¹ and H of a sum of squares whose Jacobian is sound, and has been factored."""
    face, scale, unit, row = (
        fit.factors[FACE],
        run.vectors[SCALE],
        run.progress[0].unit,
        fit.rows[0],
    )
    seed.restrict(run.held, fit.factors[SEED], face, row)
    for i in range(scale.size):
        fill(0.0, inverse[i])
        inverse[i, i] = 0.0 if is_held(run.held, i) else scale[i]
        cholesky.solve_transposed(face, inverse[i])
        for j in range(i + 1):
            entry = 0.0
            for k in range(j + 1):
                entry += face[k, i] * face[k, j]
            entry = math.nan if is_held(run.held, i) or is_held(run.held, j) else entry
            hessian[i, j] = hessian[j, i] = entry / unit / scale[i] / scale[j]
    for i in range(scale.size):  # row i of the root is not needed once its products are made
        for j in range(i, scale.size):
            row[j] = unit * dot(inverse[i], inverse[j])
        assign(1.0, row[i:], inverse[i, i:])
    for i in range(scale.size):
        for j in range(i):
            inverse[i, j] = inverse[j, i]


def column_errors(run: Run, fit: Fit, columns: Array, sizes: Array) -> Array:
    """Return the norm of each column's error."""
    own, terms, norms = fit.record[0], fit.terms[CENTRE_TERMS], np.linalg.norm(columns, axis=1)
    if own["order"] <= 0:
        return GIVEN_ERROR * own["precision"] * norms
    residual, steps = math.sqrt(terms @ terms), np.abs(fit.columns[LENGTH])
    noise = float(run.progress[0]["noise"])
    noise *= 0.5 * math.sqrt(terms.size) / (max(residual, math.sqrt(noise)) or 1.0)
    rounding = max(own["precision"] * max(residual, own["level"], *norms * sizes), noise)
    order = max(own["order"], run.differences[0]["formula"])
    return rounding / steps + norms * (steps / sizes) ** order


def invert_columns(
    run: Run, columns: Array, errors: Array
) -> tuple[Array, Array, NDArray[np.bool_]]:
    """Return H⁻¹ and H of any sum of squares, and the variables that they do not determine."""
    n = len(columns)
    free = run.held != HELD if run.held.size else np.ones(n, dtype=bool)
    inverse, hessian = np.zeros((n, n)), np.full((n, n), math.nan)
    undetermined, block = np.zeros(n, dtype=bool), np.ix_(free, free)
    if not free.any():
        return inverse, hessian, undetermined
    errors = np.where(errors[free] > 0.0, errors[free], 1.0)
    weighted = columns[free]
    weighted /= errors[:, None]
    factor = np.zeros((free.sum(), free.sum()))
    upper = scipy.linalg.qr(weighted.T, overwrite_a=True, mode="raw", check_finite=False)[1]
    factor[: len(upper)] = upper
    _, values, turn = np.linalg.svd(factor)
    seen = values > UNSEEN
    least = np.clip(UNSEEN / values[seen].min(initial=math.inf), LEAST_SHARE, MOST_SHARE)
    undetermined[free] = np.linalg.norm(turn[~seen], axis=0) > least
    root, factor = turn[seen] / values[seen, None] / errors, factor * errors
    inverse[block], hessian[block] = 0.5 * root.T @ root, 2.0 * factor.T @ factor
    return inverse, hessian, undetermined


def mark(matrix: Array, undetermined: NDArray[np.bool_] | None) -> Array:
    """Give these variables an infinite variance and no covariances."""
    if undetermined is not None:
        matrix[undetermined] = matrix[:, undetermined] = math.nan
        matrix[undetermined, undetermined] = math.inf
    return matrix


@step_kernel
def variance_factor(run: Run, fit: Fit) -> float:
    """Return the covariance over H⁻¹. Variables that equal bounds fix cost no degree of freedom."""
    freedom = fit.terms.shape[1] - run.vectors.shape[1]
    for i in range(run.held.size):
        freedom += is_fixed(run.box, i)
    if not fit.record[0].squares:
        return 1.0
    # A curve that can pass through all the data shows nothing of their scatter.
    return 2.0 * run.progress[0].f / freedom if freedom > 0 else math.inf


@step_kernel
def sandwich(inverse: Array, factor: float, cov: Array, robust: Array) -> None:
    """Write the covariance, and replace G by the sandwich."""
    n = len(inverse)
    for i in range(n):
        for j in range(n):
            cov[i, j] = dot(inverse[i], robust[j])
    for i in range(n):
        for j in range(i + 1):
            robust[i, j] = robust[j, i] = dot(cov[i], inverse[j])
    for i in range(n):
        for j in range(n):
            cov[i, j] = factor * inverse[i, j] if factor < math.inf else math.inf
            robust[i, j] = robust[i, j] if factor < math.inf else math.inf
