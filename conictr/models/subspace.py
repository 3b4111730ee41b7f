"""Steps that the models share: the interior one, and the CTRS step on a subspace."""

import math

import numpy as np

from conictr._blas import assign, axpy, dot, fill
from conictr._jit import Array, jitable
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
def projected_step(
    basis: Array,
    half: Array,
    g: Array,
    a: Array,
    keep: float,
    beta: float,
    radius: float,
    step: Array,
    work: Array,
) -> float:
    """Write the best step in the span of the orthonormal rows of `basis`; return its fall.

    `half` is B/2 in that basis.
    """
    k = basis.shape[0]
    c, horizon, x = work[:k], work[k : 2 * k], work[2 * k : 3 * k]
    for i in range(k):
        c[i], horizon[i] = dot(basis[i], g), keep * dot(basis[i], a)
    value = solve_dense(half, c, horizon, beta, radius, x, work[3 * k :])
    fill(0.0, step)
    for i in range(k):
        axpy(x[i], basis[i], step)
    return -value
