"""The public solvers: check the input, go to the unit ball, choose a method, report."""

import math
import numbers
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from conictr._jit import Array
from conictr.subproblem import dinkelbach, direct, krylov, sdp
from conictr.subproblem.basis import direction
from conictr.subproblem.inputs import as_matrix, as_number, as_vector
from conictr.subproblem.problem import Operator, Problem, Solution
from conictr.subproblem.result import SubproblemResult, report
from conictr.subproblem.secular import EPS

# Up to these orders an eigendecomposition is cheap enough, and it is exact to rounding.
DIRECT_ORDER_DENSE = 500
DIRECT_ORDER_SPARSE = 64
# Up to this order it takes seconds, so it can stand in for a Krylov solve that drags on. That is
# one of more than PATIENCE·n products, which for a dense A cost as much as the decomposition.
FALLBACK_ORDER = 3000
PATIENCE = 5

OPTIONS = {
    "auto": ("tol", "maxiter"),
    "direct": (),
    "krylov": ("tol", "maxiter"),
    "dinkelbach": ("tol", "maxiter", "alpha0"),
    "sdp": (),
}


def solve_ctrs(
    A: Any,
    c: ArrayLike,
    a: ArrayLike,
    beta: float = 0.1,
    *,
    radius: float = 1.0,
    method: str = "auto",
    tol: float | None = None,
    maxiter: int | None = None,
    alpha0: float | None = None,
) -> SubproblemResult:
    """Find the global minimizer of the conic trust-region subproblem.

    ::

        minimize    c'x/(1 − a'x) + x'Ax/(1 − a'x)²
        subject to  ‖x‖ ≤ radius,  1 − a'x ≥ beta

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator, shape (n, n)
        Symmetric, and possibly indefinite. The objective has no factor ½.
    c, a : array_like or sparse matrix, shape (n,), (n, 1) or (1, n)
        The linear term and the horizon.
    beta : float, optional
        The least value of the denominator. It is positive and at most ``1 + radius·‖a‖``.
    radius : float, optional
        The radius of the ball.
    method : {"auto", "direct", "krylov", "dinkelbach", "sdp"}, optional
        ``"direct"`` takes one eigendecomposition and ``"krylov"`` only products with `A`;
        ``"auto"`` chooses between them. ``"dinkelbach"`` is the generalized Newton method of [1]_.
        ``"sdp"`` is its two-step SOCP/SDP formulation, needs ``conictr[sdp]``, and takes n ≤ 400.
    tol : float, optional
        For ``"krylov"`` and ``"auto"``, the relative residual; 1e-8 by default. For
        ``"dinkelbach"``, stop at ``|F(α)| ≤ tol``; by default it goes on while α falls.
    maxiter : int, optional
        For ``"krylov"`` and ``"auto"``, the number of products with `A` after which to give up;
        200,000 by default. For ``"dinkelbach"``, the most iterations; 100 by default.
    alpha0 : float, optional
        For ``"dinkelbach"``, the first α. By default it is the value of a feasible point.

    Returns
    -------
    SubproblemResult
        ``x``, ``fun``, ``success``, the active constraints with their multipliers, and more.

    Raises
    ------
    ValueError
        If shapes do not match, a number is not finite or out of range, `A` is not symmetric, the
        feasible set is empty, or the method does not take an option or a problem of this size.
    TypeError
        If the data are not real numbers.
    ImportError
        If ``method="sdp"`` and cvxpy is not installed.

    See Also
    --------
    solve_etrs : The same feasible set with a quadratic objective.

    References
    ----------
    .. [1] M. Salahi, "An iterative algorithm for the conic trust region subproblem", 2016.

    Examples
    --------
    >>> result = solve_ctrs([[-1, 0], [0, 2]], [0, 0], [1, 0], beta=0.5)
    >>> result.x, result.fun, result.plane_active
    (array([0.5, 0. ]), -1.0, True)
    """
    options = _check_options(method, tuple(OPTIONS), tol=tol, maxiter=maxiter, alpha0=alpha0)
    beta = as_number(beta, "beta", positive=True)
    radius = as_number(radius, "radius", positive=True)
    matrix, n = as_matrix(A)
    linear, horizon = as_vector(c, "c", n), as_vector(a, "a", n)
    length = scipy.linalg.norm(horizon, check_finite=False)
    if beta > (1.0 + radius * length) * (1.0 + 4.0 * EPS):
        raise ValueError(
            f"the feasible set is empty: beta = {beta} exceeds "
            f"1 + radius*norm(a) = {1.0 + radius * length}"
        )

    if method == "dinkelbach":  # α and F(α) are values of the objective
        for name in options.keys() - {"maxiter"}:
            options[name] = options[name] / radius / radius
    problem = _on_unit_ball(matrix, linear, horizon, 1.0 - beta, radius, radius * length)
    return report(problem, *_run(problem, method, options), radius, length)


def solve_etrs(
    A: Any,
    c: ArrayLike,
    a: ArrayLike | None = None,
    bound: float | None = None,
    *,
    radius: float = 1.0,
    method: str = "auto",
    tol: float | None = None,
    maxiter: int | None = None,
) -> SubproblemResult:
    """Find the global minimizer of a quadratic over a ball cut by a half-space.

    ::

        minimize    c'x + x'Ax
        subject to  ‖x‖ ≤ radius,  a'x ≤ bound

    Without `a` and `bound` this is the classical trust-region subproblem.

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator, shape (n, n)
        Symmetric, and possibly indefinite. The objective has no factor ½.
    c : array_like or sparse matrix, shape (n,), (n, 1) or (1, n)
        The linear term.
    a : array_like or sparse matrix, optional
        The normal of the cut, shaped like `c`.
    bound : float, optional
        The right side of the cut, at least ``−radius·‖a‖``. Give both `a` and `bound`, or neither.
    radius : float, optional
        The radius of the ball.
    method : {"auto", "direct", "krylov"}, optional
        As in `solve_ctrs`.
    tol, maxiter : optional
        As in `solve_ctrs`.

    Returns
    -------
    SubproblemResult

    Raises
    ------
    ValueError, TypeError
        As in `solve_ctrs`.

    Examples
    --------
    >>> result = solve_etrs([[-1, 0], [0, 2]], [-0.5, 0], a=[1, 0], bound=0.25)
    >>> result.fun, result.ball_active, result.plane_active
    (-0.5, True, False)
    """
    options = _check_options(method, ("auto", "direct", "krylov"), tol=tol, maxiter=maxiter)
    if (a is None) != (bound is None):
        raise ValueError("a and bound define the cut a'x <= bound together: give both or neither")
    bound = 0.0 if bound is None else as_number(bound, "bound")
    radius = as_number(radius, "radius", positive=True)
    matrix, n = as_matrix(A)
    linear, normal = as_vector(c, "c", n), np.zeros(n) if a is None else as_vector(a, "a", n)
    length = scipy.linalg.norm(normal, check_finite=False)
    if bound < -radius * length * (1.0 + 4.0 * EPS):
        raise ValueError(
            f"the feasible set is empty: bound = {bound} is below "
            f"-radius*norm(a) = {-radius * length}"
        )

    problem = _on_unit_ball(matrix, linear, normal, bound, radius, 0.0)
    return report(problem, *_run(problem, method, options), radius, length)


def _check_options(method: str, methods: tuple[str, ...], **options: Any) -> dict[str, Any]:
    """Return the options that were given."""
    if method not in methods:
        raise ValueError(f"method must be one of {', '.join(methods)}; not {method!r}")
    given = {name: value for name, value in options.items() if value is not None}
    for name, value in given.items():
        if name not in OPTIONS[method]:
            raise ValueError(f"{name} is not an option of method {method!r}")
        if name != "maxiter":
            given[name] = as_number(value, name, positive=name == "tol")
        elif not isinstance(value, numbers.Integral) or value < 1:
            raise ValueError(f"maxiter must be a positive integer, not {value!r}")
    return given


def _on_unit_ball(
    A: Array | Operator, c: Array, a: Array, bound: float, radius: float, kappa: float
) -> Problem:
    """Return the problem in x/radius, with the objective divided by radius²."""
    length = scipy.linalg.norm(a, check_finite=False)
    if length == 0.0:  # any e will do, and c leaves a Krylov method one vector to start from
        return Problem(A, c / radius, direction(c), 0.0, math.inf)
    return Problem(A, c / radius, a / length, kappa, max(-1.0, bound / length / radius))


def _run(problem: Problem, method: str, options: dict[str, Any]) -> tuple[Solution, str]:
    """Return the solution and the name of the method that found it."""
    n = problem.c.size
    small = n <= (DIRECT_ORDER_SPARSE if isinstance(problem.A, Operator) else DIRECT_ORDER_DENSE)
    if method == "sdp":
        return sdp.solve(problem), method
    if method == "dinkelbach":
        return dinkelbach.solve(problem, lambda etrs: _run(etrs, "auto", {})[0], **options), method
    if method == "direct" or (method == "auto" and small):
        return direct.solve(problem), "direct"
    if method == "krylov" or n > FALLBACK_ORDER or "maxiter" in options:
        return krylov.solve(problem, **options), "krylov"
    solution = krylov.solve(problem, maxiter=PATIENCE * n, **options)
    return (direct.solve(problem), "direct") if solution.failure else (solution, "krylov")
