"""Optimality conditions, written from the problem's statement."""

import numpy as np

from benchmarks.paper import oracle


def assert_feasible(result, a, bound):
    assert oracle.violation(result.x, a, bound) <= 1e-14


def assert_global(result, exact, A, c, a, beta, tol):
    """Assert that x is feasible, that `fun` is its value, and that this is the least one."""
    assert result.success
    assert_feasible(result, a, 1 - beta)
    assert oracle.error(result.fun, oracle.objective(A, c, a, result.x), A, c, beta) <= 1e-9
    assert oracle.error(result.fun, exact, A, c, beta) <= tol


def assert_stationary(result, A, c, a, beta, radius=1.0):
    """Assert the Karush–Kuhn–Tucker conditions with the reported multipliers."""
    x, mu, nu = result.x, result.ball_multiplier, result.plane_multiplier
    q = 1 - a @ x
    terms = [c / q, (c @ x) * a / q**2, 2 * A @ x / q**2, 2 * (x @ A @ x) * a / q**3]
    size = sum(map(np.linalg.norm, terms)) + np.linalg.norm(A) * radius / q**2
    assert np.linalg.norm(sum(terms) + 2 * mu * x + nu * a) <= 1e-7 * size
    assert min(mu, nu) >= 0
    assert abs(np.linalg.norm(x) / radius - 1) < 1e-10 if result.ball_active else mu == 0
    assert abs(q - beta) < 1e-9 if result.plane_active else nu == 0
