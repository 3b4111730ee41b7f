"""Steps that the models share: the interior one, and the CTRS step on a subspace."""

import math

import numpy as np

from conictr._blas import assign, axpy, dot, fill
from conictr._jit import Array, jitable, kernel
from conictr.engine.state import STEP_ROW
from conictr.subproblem.direct import solve_dense, workspace

INDEPENDENT = 1e-10  # the least share of a vector that is a new direction, and not rounding


def step_workspace(order: int) -> Array:
    """Return room for a projected B and for `projected_step`, with this many directions."""
    return np.empty(order * (order + 3) + workspace(order).size)


@jitable
def interior_step(w: Array, a: Array, keep: float, beta: float, radius: float, step: Array) -> bool:
    """Write the model's minimizer w/(1 + a'w), given w = −B⁻¹g, if it is feasible."""
    stretch = 1.0 + keep * dot(a, w)
    if not (math.sqrt(dot(w, w)) <= radius * stretch and beta * stretch <= 1.0):
        return False
    assign(1.0 / stretch, w, step)
    return True


@jitable
def extend(basis: Array, count: int, vector: Array) -> int:
    """Add a vector's new direction to `count` orthonormal rows. Return how many there are now."""
    row = basis[count]
    assign(1.0 / math.sqrt(dot(vector, vector)), vector, row)
    for _ in range(2):  # the second pass removes what the first left through rounding
        for k in range(count):
            axpy(-dot(basis[k], row), basis[k], row)
    share = math.sqrt(dot(row, row))
    if not share > INDEPENDENT:
        return count
    assign(1.0 / share, row, row)
    return count + 1


@jitable
def project(
    basis: Array, left: Array, right: Array, g: Array, a: Array, keep: float, work: Array
) -> None:
    """Lay out g, keep·a and B/2 in the k orthonormal rows of `basis`.

    The inner products of the rows of `left` and `right` are the entries of B in that basis.
    """
    k = basis.shape[0]
    for i in range(k):
        work[i], work[k + i] = dot(basis[i], g), keep * dot(basis[i], a)
        for j in range(i + 1):
            work[(3 + i) * k + j] = work[(3 + j) * k + i] = 0.5 * dot(left[i], right[j])


@jitable
def projected_step(
    v: Array, basis: Array, k: int, beta: float, radius: float, work: Array
) -> float:
    """Write the step of the subproblem that `project` has laid out. Return the predicted fall."""
    predicted = solve_projected(k, beta, radius, work) if k else 0.0
    _expand(v, basis, k, work)
    return predicted


@jitable
def solve_projected(k: int, beta: float, radius: float, work: Array) -> float:
    """Solve a subproblem in k > 0 directions within `work`, and return the predicted fall.

    Models call this from Python: inside their kernels, the solver would be compiled once more.
    """
    half, rest = work[3 * k : k * (k + 3)].reshape(k, k), work[k * (k + 3) :]
    return -solve_dense(half, work[:k], work[k : 2 * k], beta, radius, work[2 * k : 3 * k], rest)


@kernel
def _expand(v: Array, basis: Array, k: int, work: Array) -> None:
    fill(0.0, v[STEP_ROW])
    for i in range(k):
        axpy(work[2 * k + i], basis[i], v[STEP_ROW])
