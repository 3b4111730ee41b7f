"""Newton's correction to the best point of a slice, by conjugate gradients.

    P(A + μI)P δ = residual,   where P projects off e and, if the ball is active, off z.

At a minimizer this matrix is semidefinite, also in the hard case, because z then holds the
leftmost eigenvector. Only the direction of δ is used, so its sign does not matter.
"""

import math
from collections.abc import Callable

import numpy as np

from conictr._blas import axpy, dot
from conictr._jit import Array, kernel

# A correction longer than the ball is wide shows that μ is too small, so it ends there.
DIAMETER = 2.0


def corrections(
    multiply: Callable[[Array], Array],
    residual: Array,
    mu: float,
    normals: Array,
    target: float,
    steps: int,
) -> list[Array]:
    """Return δ, and after it a direction of negative curvature if one was met.

    Stop when the residual is down to `target`. `normals` has orthonormal rows: those of I − P.
    """
    delta, direction = np.zeros(residual.size), residual.copy()
    squares = float(residual @ residual)
    for _ in range(steps):
        image = multiply(direction)
        squares, length = _iterate(image, mu, normals, squares, direction, delta, residual)
        if math.isnan(squares):
            return [delta, direction]
        if squares <= target * target or length > DIAMETER:
            break
    return [delta]


@kernel
def _iterate(
    image: Array,
    mu: float,
    normals: Array,
    squares: float,
    direction: Array,
    delta: Array,
    residual: Array,
) -> tuple[float, float]:
    """Take a step, given A·direction. Return ‖residual‖² and ‖δ‖; NaN if there is no minimum."""
    axpy(mu, direction, image)
    curvature = dot(direction, image)
    if not curvature > 0.0:
        return math.nan, math.nan
    axpy(squares / curvature, direction, delta)
    axpy(-squares / curvature, image, residual)
    for k in range(len(normals)):
        axpy(-dot(normals[k], residual), normals[k], residual)
    remaining = dot(residual, residual)
    for i in range(direction.size):
        direction[i] = residual[i] + remaining / squares * direction[i]
    return remaining, math.sqrt(dot(delta, delta))
