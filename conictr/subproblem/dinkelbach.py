"""The generalized Newton method: Algorithm 1 of Salahi (2016).

The objective is q1(x)/q2(x), with

    q1(x) = x'(A − (ca' + ac')/2)x + c'x,     q2(x) = (1 − a'x)².

Its least value is the root of F(α) = min q1(x) − αq2(x) over the feasible set. F is concave and
decreasing, and −q2 at the minimizer is a subgradient, so Newton's step is α ← q1/q2.
"""

import math
from collections.abc import Callable

import numpy as np

from conictr._jit import Array
from conictr.subproblem.basis import reflected, reflector
from conictr.subproblem.problem import Operator, Problem, Solution, as_dense

# The paper's test on |F| depends on the scale of the data. This one, on the fall in α, does not.
STALLED = 1e-13


def solve(
    problem: Problem,
    solve_etrs: Callable[[Problem], Solution],
    alpha0: float | None = None,
    tol: float = 0.0,
    maxiter: int = 100,
) -> Solution:
    """Iterate from `alpha0` until |F(α)| ≤ `tol` or α stops falling. Return the best x seen."""
    problem, reflect = aligned(problem)
    alpha = problem.value(min(0.0, problem.limit) * problem.e) if alpha0 is None else alpha0
    history, least = [], math.inf
    for k in range(maxiter):
        # Step 1: a global minimizer of q1 − αq2.
        step = solve_etrs(parametric(problem, alpha))
        ratio = problem.value(step.x)
        # A tie goes to the newer point: it has twice the digits of the one that gave α.
        if k == 0 or ratio <= least + STALLED * abs(least):
            best, least = step, ratio

        # Step 2: F(α) = q1 − αq2. Only the first step can raise α.
        F = (ratio - alpha) * (1.0 - problem.kappa * (problem.e @ step.x)) ** 2
        history.append((alpha, F))
        fall = alpha - ratio if k > 0 else abs(alpha - ratio)
        if step.failure or abs(F) <= tol or fall <= STALLED * abs(ratio):
            failure = step.failure
            break
        alpha = ratio
    else:
        failure = f"alpha had not converged after maxiter = {maxiter} iterations."
    return Solution(reflect(best.x), best.hard, len(history), failure, np.array(history))


def parametric(problem: Problem, alpha: float) -> Problem:
    """Return the extended subproblem whose objective is q1 − αq2 + α. `e` is ± the first axis."""
    A, c, a = problem.A, problem.c, problem.kappa * problem.e
    u = 0.5 * (c + alpha * a)  # the matrix is A − ua' − au'

    def product(v: Array) -> Array:
        image = A @ v - a[0] * v[0] * u
        image[0] -= a[0] * (u @ v)
        return image

    def dense() -> Array:
        return as_dense(A) - (np.outer(u, a) + np.outer(a, u))

    matrix = Operator(product, dense) if isinstance(A, Operator) else dense()
    return Problem(matrix, c + 2.0 * alpha * a, problem.e, 0.0, problem.limit)


def aligned(problem: Problem) -> tuple[Problem, Callable[[Array], Array]]:
    """Return the problem reflected so that a lies on the first axis, and the reflection.

    The term αaa', which can dwarf A, is then one entry and rounds away no other.
    """
    A, u = problem.A, reflector(problem.e)

    def reflect(v: Array) -> Array:
        return v - (u @ v) * u

    def dense() -> Array:
        return reflected(as_dense(A), u)

    matrix = (
        Operator(lambda v: reflect(A @ reflect(v)), dense) if isinstance(A, Operator) else dense()
    )
    axis = -math.copysign(1.0, u[0]) * np.eye(1, u.size)[0]
    return Problem(matrix, reflect(problem.c), axis, problem.kappa, problem.limit), reflect
