import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.paper import degenerate, oracle, unusual
from conictr.subproblem import solve_ctrs, solve_etrs

from .certificates import assert_feasible, assert_global


@pytest.mark.parametrize("seed", range(60))
def test_answer_is_global_from_any_start(seed):
    A, c, a, beta = degenerate.instance(seed)
    exact = oracle.ctrs_value(A, c, a, beta)
    for alpha0 in (None, 1.0, -1e4):
        result = solve_ctrs(A, c, a, beta, method="dinkelbach", alpha0=alpha0)
        assert_global(result, exact, A, c, a, beta, 1e-7)


@pytest.mark.parametrize("kind", ["interior", "idle plane", "hidden barely negative", "two dips"])
def test_answer_is_global_for_sparse_input(kind):
    data = unusual.instance(kind, 400, seed=0)
    exact = solve_ctrs(*data, method="direct").fun
    assert_global(solve_ctrs(*data, method="dinkelbach"), exact, *data, 1e-7)


def test_history_holds_the_iterates_of_algorithm_1():
    A, c, a, _ = degenerate.instance(3, "definite", "random", 4)
    result = solve_ctrs(A, c, a, radius=2.0, method="dinkelbach", alpha0=1.0, tol=1e-6)
    alphas, values = result.history.T
    assert (alphas[0], len(alphas)) == (1.0, result.nit)
    assert (np.diff(alphas) < 0).all()
    assert abs(values[-1]) <= 1e-6 < abs(values[:-1]).min()
    for alpha, F in result.history:
        M = A - (np.outer(c, a) + np.outer(a, c)) / 2 - alpha * np.outer(a, a)
        least = solve_etrs(M, c + 2 * alpha * a, a, 0.9, radius=2.0).fun
        assert_allclose(F, least - alpha, atol=1e-10)


def test_unfinished_solve_says_so_and_is_feasible():
    A, c, a, _ = degenerate.instance(3, "definite", "random", 4)
    result = solve_ctrs(A, c, a, method="dinkelbach", alpha0=1.0, maxiter=1)
    assert not result.success
    assert "maxiter" in result.message
    assert_feasible(result, a, 0.9)


def test_long_horizon_does_not_round_away_the_matrix():
    A, c, a, _ = degenerate.instance(0, "indefinite", "random", 5)
    result = solve_ctrs(A, c, 1e5 * a, beta=1e-3, method="dinkelbach")
    assert_allclose(result.fun, oracle.ctrs_value(A, c, 1e5 * a, 1e-3), rtol=1e-6)
