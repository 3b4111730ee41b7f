"""The CTRS step on the span of w = −B⁻¹g, g and a, from inner products alone.

An orthonormal basis would cost a large run three more vectors. So each direction is held as its
three factors, and the step is formed in place of w.
"""

import math

import numpy as np

from conictr._blas import dot
from conictr._jit import Array, jitable, kernel
from conictr.engine.state import HORIZON, STEP_ROW
from conictr.models.subspace import solve_projected, step_workspace

INDEPENDENT = 1e-8  # the least share of a vector's square that is new: inner products lose the rest

# The work begins with three matrices of order 3, and goes on as a `step_workspace`.
GRAM, CURVATURE, BASIS = range(3)
MATRICES = 27


def new_work() -> Array:
    """Return room for `step`."""
    return np.zeros(MATRICES + step_workspace(3).size)


@jitable
def step(
    v: Array,
    g: Array,
    gg: float,
    ga: float,
    aa: float,
    beta: float,
    keep: float,
    radius: float,
    work: Array,
) -> float:
    """Replace w by the step, given g'Bg, g'Ba and a'Ba. Return the predicted fall."""
    k = _project(v, g, gg, ga, aa, keep, work)
    predicted = solve_projected(k, beta, radius, work[MATRICES:]) if k else 0.0
    _expand(v, g, k, radius, work)
    return predicted


@jitable
def _form(matrix: Array, x: Array, z: Array) -> float:
    total = 0.0
    for i in range(3):
        for j in range(3):
            total += x[i] * matrix[i, j] * z[j]
    return total


@kernel
def _project(v: Array, g: Array, gg: float, ga: float, aa: float, keep: float, work: Array) -> int:
    """Lay out the subproblem as `subspace.project` does, and return the number of directions."""
    matrices, small = work[:MATRICES].reshape(3, 3, 3), work[MATRICES:]
    gram, B, basis = matrices[GRAM], matrices[CURVATURE], matrices[BASIS]
    vectors = (v[STEP_ROW], g, v[HORIZON])
    for i in range(3):
        for j in range(i + 1):
            gram[i, j] = gram[j, i] = dot(vectors[i], vectors[j])
    for j in range(3):
        B[0, j] = B[j, 0] = -gram[1, j]  # since Bw = −g
    B[1, 1], B[1, 2], B[2, 1], B[2, 2] = gg, ga, ga, aa
    k = 0
    for i in range(3 if keep else 2):
        row = basis[k]
        for j in range(3):
            row[j] = 1.0 if j == i else 0.0
        for earlier in range(k):
            overlap = _form(gram, basis[earlier], row)
            for j in range(3):
                row[j] -= overlap * basis[earlier, j]
        square = _form(gram, row, row)
        if square > INDEPENDENT * gram[i, i] and 0.0 < _form(B, row, row) < math.inf:
            for j in range(3):
                row[j] /= math.sqrt(square)
            k += 1
    for i in range(k):
        small[i], small[k + i] = dot(basis[i], gram[1]), keep * dot(basis[i], gram[2])
        for j in range(i + 1):
            small[(3 + i) * k + j] = small[(3 + j) * k + i] = 0.5 * _form(B, basis[i], basis[j])
    return k


@kernel
def _expand(v: Array, g: Array, k: int, radius: float, work: Array) -> None:
    basis, x = work[:MATRICES].reshape(3, 3, 3)[BASIS], work[MATRICES + 2 * k :]
    of_w = of_g = of_a = 0.0
    for i in range(k):
        of_w += x[i] * basis[i, 0]
        of_g += x[i] * basis[i, 1]
        of_a += x[i] * basis[i, 2]
    s, a = v[STEP_ROW], v[HORIZON]
    for i in range(s.size):
        s[i] = of_w * s[i] + of_g * g[i] + of_a * a[i]
    excess = math.sqrt(dot(s, s)) / radius  # the basis is orthonormal to half the digits only
    if excess > 1.0:
        for i in range(s.size):
            s[i] /= excess
