"""With `measure_hessian`, `hess_inv` is a covariance."""

from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

import conictr
from conictr import Reason
from tests.engine.test_raw_data import VALLEYS, K, logistic, regression
from tests.modes import MODES, solve

X = np.column_stack([np.ones(50), K])
Y = np.sin(7 * K) + (K - 25) / 20 > 0
FUN, JAC, HESS = logistic(X, Y)

both = pytest.mark.parametrize("mode", ["dense", "differences"])


def errors(result):
    return np.sqrt(np.diag(result.hess_inv))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("from_answer", [False, True])
def test_standard_errors_are_those_of_statsmodels(mode, from_answer):
    theirs = sm.Logit(Y, X).fit(disp=False)
    x0 = theirs.params if from_answer else [0, 0]
    result = solve(mode, FUN, JAC, x0, HESS, measure_hessian=True)
    assert result.success
    assert_allclose(errors(result), theirs.bse, rtol=1e-4)
    assert_allclose(result.hess, HESS(result.x), rtol=1e-4)


@both
@pytest.mark.parametrize("name", VALLEYS)
def test_standard_errors_hold_in_raw_covariates(mode, name):
    t, y, degree = VALLEYS[name]
    fun, jac, _ = regression(t, y, degree)
    result = solve(mode, fun, jac, np.zeros(degree + 1), measure_hessian=True)
    powers = np.vander(t, degree + 1, increasing=True)
    norms = np.linalg.norm(powers, axis=0)
    root = np.linalg.inv(np.linalg.qr(powers / norms, "r"))
    assert_allclose(errors(result), np.linalg.norm(root, axis=1) / norms / np.sqrt(2), rtol=1e-3)


@both
def test_a_saddle_of_two_equal_starts_is_left(mode):
    def jac(x):
        apart = 4 * ((x[0] - x[1]) ** 2 - 1) * (x[0] - x[1])
        return 2 * (x.sum() - 2) + np.array([apart, -apart])

    def fun(x):
        return (x.sum() - 2) ** 2 + ((x[0] - x[1]) ** 2 - 1) ** 2

    result = solve(mode, fun, jac, [3, 3], gtol=1e-6, measure_hessian=True)
    assert result.success
    assert result.fun < 1e-9


@both
def test_a_variable_on_a_bound_is_named_and_the_rest_are_conditional(mode):
    result = solve(mode, FUN, JAC, [0, 0], bounds=[(-1, 1), (None, None)], measure_hessian=True)
    assert "On a bound, and so without a standard error: x[0]." in result.message
    assert_allclose(errors(result), [0, HESS(result.x)[1, 1] ** -0.5], rtol=1e-4)


@both
@pytest.mark.parametrize("combine", [np.add, np.multiply])
def test_variables_that_the_data_do_not_determine_are_named(mode, combine):
    def reduced(b):
        return np.array([b[0], combine(b[1], b[2])])

    def jac(b):
        g = JAC(reduced(b))
        return np.array([g[0], *(g[1] * (np.ones(2) if combine is np.add else b[:0:-1]))])

    result = solve(mode, lambda b: FUN(reduced(b)), jac, [0, 0.2, 0.3], measure_hessian=True)
    assert result.success
    assert "singular. Not determined by the data: x[1], x[2]." in result.message
    expected = np.sqrt(np.linalg.inv(HESS(reduced(result.x)))[0, 0])
    assert_allclose(errors(result), [expected, np.inf, np.inf], rtol=1e-3)


@pytest.mark.parametrize("jac", [JAC, None])
def test_it_keeps_to_maxfun_and_is_the_same_through_every_door(jac):
    expected, sizes = conictr.minimize(FUN, [0, 0], jac=jac, measure_hessian=True), []
    short = conictr.minimize(FUN, [0, 0], jac=jac, measure_hessian=True, maxfun=expected.nfev - 1)
    assert (short.reason, short.nfev) == (Reason.MAXFUN, expected.nfev - 1)
    assert "not measured" in short.message

    with ThreadPoolExecutor(2) as pool:

        def workers(function, points):
            sizes.append(len(points))
            return pool.map(function, points)

        shared = conictr.minimize(FUN, [0, 0], jac=jac, measure_hessian=True, workers=workers)
    assert max(sizes) >= 4
    optimizer = conictr.Optimizer([0, 0], measure_hessian=True)
    while not optimizer.done:
        x = optimizer.ask()
        optimizer.tell(FUN(x), jac and jac(x))
    many = conictr.minimize_many(FUN, np.zeros((2, 2)), jac=jac, measure_hessian=True)
    for result in (shared, optimizer.result(), many[1]):
        assert result.nfev == expected.nfev
        assert_array_equal(result.hess_inv, expected.hess_inv)
        assert_array_equal(result.hess, expected.hess)


def test_a_compiled_batch_gives_each_row_its_own():
    @numba.njit
    def fun(x, weight):
        return weight * (np.exp(x[0]) - x[0]) + (x[0] + x[1]) ** 2

    weights = np.array([1.0, 50.0, np.nan])
    many = conictr.minimize_many(fun, np.ones((3, 2)), row_args=weights, measure_hessian=True)
    assert many.compiled
    for row in range(2):
        assert_allclose(many.hess[row], [[weights[row] + 2, 2], [2, 2]], rtol=1e-4)
        assert_allclose(many.hess_inv[row] @ many.hess[row], np.eye(2), atol=1e-9)
    assert np.isnan(many.hess_inv[2]).all()


def test_too_many_variables_are_refused_at_once():
    with pytest.raises(ValueError, match="`measure_hessian` serves at most 500"):
        conictr.minimize(pytest.fail, np.zeros(501), measure_hessian=True)
