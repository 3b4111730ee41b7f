"""What the public solvers return. It is read off x, in the same way for every method."""

import math
from dataclasses import dataclass

import numpy as np

from conictr._jit import Array
from conictr.subproblem.problem import Problem, Solution

# A constraint this near equality, relatively, is active: well above the rounding of a long sum.
ACTIVE = 1e-11


@dataclass(frozen=True, eq=False)
class SubproblemResult:
    """The solution of a trust-region subproblem.

    Attributes
    ----------
    x : ndarray, shape (n,)
        The global minimizer. It is feasible to rounding, also when `success` is False.
    fun : float
        The objective at `x`.
    success : bool
        Whether the method converged.
    message : str
        The outcome in words.
    method : str
        The method that found `x`; never ``"auto"``.
    nit : int
        Newton iterations for ``"dinkelbach"``, products with A for ``"krylov"``, otherwise 0.
    ball_active, plane_active : bool
        Whether `x` lies on the sphere, and on the plane.
    ball_multiplier, plane_multiplier : float
        μ ≥ 0 and ν ≥ 0 in ``∇f(x) + 2μx + νa = 0``. Both are NaN if only one point is feasible.
    hard_case : bool
        Whether the Hessian of the Lagrangian is singular on the whole space or on the complement
        of `a`, with μ > 0. Then `x` has a part along a leftmost eigenvector that the linear terms
        do not determine, and there may be other minimizers.
    history : ndarray, shape (k, 2)
        For ``"dinkelbach"``, each iteration's α and F(α). Otherwise it has no rows.
    """

    x: Array
    fun: float
    success: bool
    message: str
    method: str
    nit: int
    ball_active: bool
    plane_active: bool
    ball_multiplier: float
    plane_multiplier: float
    hard_case: bool
    history: Array


def report(
    problem: Problem, solution: Solution, method: str, radius: float, length: float
) -> SubproblemResult:
    """Return the result in the caller's units. `length` is the caller's ‖a‖."""
    x, e, limit = solution.x, problem.e, problem.limit
    p, norm = float(e @ x), float(np.linalg.norm(x))
    on_ball = norm >= 1.0 - ACTIVE
    on_plane = math.isfinite(limit) and p >= limit - ACTIVE * norm

    denominator = 1.0 - problem.kappa * p
    w = x / denominator
    image = problem.A @ w
    gradient = (problem.c + 2.0 * image) / denominator
    gradient += problem.kappa * (w @ gradient) * e

    # The plane's multiplier takes up the gradient along e, and the ball's what is left.
    normal = x - p * e if on_plane and abs(p) < 1.0 - ACTIVE else x
    mu = max(0.0, -0.5 * float(normal @ gradient / (normal @ normal))) if on_ball else 0.0
    nu = max(0.0, -float(e @ gradient) - 2.0 * mu * p) * radius / length if on_plane else 0.0
    if limit <= -1.0:
        mu = nu = math.nan

    return SubproblemResult(
        x=radius * x,
        fun=radius * (radius * float(w @ (problem.c + image))),
        success=not solution.failure,
        message=solution.failure or "Found the global minimizer.",
        method=method,
        nit=solution.iterations,
        ball_active=on_ball,
        plane_active=on_plane,
        ball_multiplier=mu,
        plane_multiplier=float(nu),
        hard_case=solution.hard,
        history=radius * (radius * solution.history),
    )
