"""The conic trust-region subproblem for a dense A, at the cost of one eigendecomposition.

    minimize  c'x/(1 − a'x) + x'Ax/(1 − a'x)²   over  ‖x‖ ≤ radius,  1 − a'x ≥ β.

`solve_dense` is `basis.diagonalize`, which is O(n³), and then `solve_factored`, which is O(n²).
A is symmetric and C-contiguous. Nothing is checked, and only x and the workspace are written.
The two are not kernels, since a kernel compiles all that it calls once more.
"""

import math

import numpy as np

from conictr._blas import dot
from conictr._jit import Array, jitable, kernel
from conictr.subproblem.arrowhead import solve_arrowhead
from conictr.subproblem.basis import decompose, diagonalize
from conictr.subproblem.problem import Problem, Solution, as_dense
from conictr.subproblem.secular import EPS

# Two ways to the same number differ by less than this, relatively, if both are backward stable.
ROUNDING = 256 * EPS
# The vectors that `solve_in_basis` keeps in its workspace.
VECTORS = 8


def solve(problem: Problem) -> Solution:
    """Solve a problem of any order, forming A if it is not dense."""
    A, n = as_dense(problem.A), problem.c.size
    basis, d = decompose(A, problem.e)
    x, work = np.empty(n), np.empty(VECTORS * n)
    _, _, hard = solve_in_basis(A, problem.c, problem.kappa, problem.limit, 1.0, basis, d, x, work)
    return Solution(x, hard)


def workspace(n: int) -> Array:
    """Return a workspace for any kernel of this module or `diagonalize`, at any order up to n."""
    return np.empty(2 * n * n + (VECTORS + 1) * n)


@jitable
def solve_dense(
    A: Array, c: Array, a: Array, beta: float, radius: float, x: Array, work: Array
) -> float:
    """Write the global minimizer to x and return its value."""
    n = c.size
    basis, d, rest = work[: n * n].reshape(n, n), work[n * n : n * n + n - 1], work[n * n + n :]
    diagonalize(A, a, basis, d, rest)
    return solve_factored(A, c, a, beta, radius, basis, d, x, rest)


@jitable
def solve_factored(
    A: Array,
    c: Array,
    a: Array,
    beta: float,
    radius: float,
    basis: Array,
    d: Array,
    x: Array,
    work: Array,
) -> float:
    """Like `solve_dense`, given `basis` and `d` from `diagonalize` or `decompose`."""
    kappa, limit = _plane(a, basis, beta)
    return solve_in_basis(A, c, kappa, limit, radius, basis, d, x, work)[0]


@kernel
def _plane(a: Array, basis: Array, beta: float) -> tuple[float, float]:
    kappa = dot(a, basis[0])
    return kappa, (1.0 - beta) / kappa if kappa > 0.0 else math.inf


@kernel
def solve_in_basis(
    A: Array,
    c: Array,
    kappa: float,
    limit: float,
    radius: float,
    basis: Array,
    d: Array,
    x: Array,
    work: Array,
) -> tuple[float, float, bool]:
    """Solve with a = κe and the plane e'x ≤ limit, where e is `basis[0]`.

    Return the value, the multiplier of ‖x‖² ≤ radius², and whether it is a hard case.
    """
    n = c.size
    size = n - 1
    e, image = basis[0], work[:n]
    b, m, g = work[n : n + size], work[2 * n : 2 * n + size], work[3 * n : 3 * n + size]
    scaled_d, z = work[4 * n : 4 * n + size], work[:size]

    # Go to the unit ball, and divide the objective by radius·scale.
    scale = 0.0
    for i in range(n):
        image[i] = dot(A[i], e)
        scale = max(scale, max(abs(c[i]), radius * abs(image[i])))
    for i in range(size):
        scale = max(scale, radius * abs(d[i]))
    if scale == 0.0:
        scale = 1.0
    factor, slope = radius / scale, kappa * radius

    # The arrowhead of q1 = x'Ax + c'x(1 − a'x). Eliminate each z that leaves the corner no larger,
    # as all do if A is definite. The corner that remains is the curvature along x = e − Zm.
    h, g0 = factor * dot(e, image), 0.5 * dot(e, c) / scale
    corner = h - 2.0 * slope * g0
    for j in range(n):
        x[j] = e[j]
    for i in range(size):
        scaled_d[i] = factor * d[i]
        g[i] = 0.5 * dot(basis[i + 1], c) / scale
        b[i] = factor * dot(basis[i + 1], image) - slope * g[i]
        m[i] = b[i] / scaled_d[i] if b[i] * b[i] < 2.0 * abs(h) * scaled_d[i] else 0.0
        corner -= b[i] * m[i]
        for j in range(n):
            x[j] -= m[i] * basis[i + 1, j]
    # If A is graded, that sum has cancelled, and the same curvature taken from A itself has not.
    curvature = -slope * dot(c, x) / scale
    for i in range(n):
        curvature += factor * x[i] * dot(A[i], x)
    if abs(curvature - corner) <= ROUNDING * abs(h):
        corner = curvature

    p, mu, hard = solve_arrowhead(
        corner, g0, b, m, scaled_d, g, slope, limit / radius, z, work[5 * n :]
    )
    for j in range(n):
        x[j] = radius * p * e[j]
    for i in range(size):
        for j in range(n):
            x[j] += radius * z[i] * basis[i + 1, j]
    quadratic, denominator = 0.0, 1.0 - slope * p
    for i in range(n):
        quadratic += x[i] * dot(A[i], x)
    value = (dot(c, x) + quadratic / denominator) / denominator
    return value, mu / (factor * denominator * denominator), hard
