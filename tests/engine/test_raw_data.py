"""Raw data, and starts as people give them: a success is true, and a failure says why."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logsumexp, softmax

import conictr
from conictr import Reason
from conictr.checks.survey import LARGEST
from tests.modes import MODES, Recorded, solve
from tests.modes import rosenbrock as R
from tests.modes import rosenbrock_gradient as dR

K = np.arange(50.0)
U = np.linspace(-0.3, 0.3, 61)
every_mode = pytest.mark.parametrize("mode", MODES)
without_hessian = pytest.mark.parametrize("mode", ["dense", "limited", "differences"])

VALLEYS = {
    "line in time stamps": (1.7e9 + 3600 * K, 20 + 0.04 * K + np.sin(K), 1),
    "quadratic in years": (1975 + K, 5 + 0.01 * (K - 20) ** 2 + np.sin(K), 2),
    "cubic in years": (1975 + K, 5 + 0.001 * (K - 20) ** 3 + np.sin(K), 3),
    "line in nanometres": (1e-9 * K, 20 + 0.04 * K + np.sin(K), 1),
}


def regression(t, y, degree):
    """The sum of squares in raw powers, and its least value from a well-conditioned fit."""
    X = np.vander(t, degree + 1, increasing=True)
    least = np.sum((np.polynomial.Polynomial.fit(t, y, degree)(t) - y) ** 2)
    return (lambda b: np.sum((X @ b - y) ** 2)), (lambda b: 2 * X.T @ (X @ b - y)), least


def peak(t, y):
    def fun(p):
        return np.sum((p[0] * np.exp(-(((t - p[1]) / p[2]) ** 2) / 2) - y) ** 2)

    def jac(p):
        z = (t - p[1]) / p[2]
        shape = np.exp(-(z**2) / 2)
        slopes = np.array([shape, p[0] * shape * z / p[2], p[0] * shape * z**2 / p[2]])
        return 2 * slopes @ (p[0] * shape - y)

    return fun, jac


def logistic(X, y):
    def fun(b):
        return np.sum(np.logaddexp(0, X @ b) - y * (X @ b))

    def hess(b):
        return X.T * (expit(X @ b) * expit(-X @ b)) @ X

    return fun, (lambda b: X.T @ (expit(X @ b) - y)), hess


def assert_least(result, least):
    assert result.success, result.message
    assert result.fun == pytest.approx(least, rel=1e-6, abs=1e-9)


@every_mode
@pytest.mark.parametrize("name", VALLEYS)
def test_a_narrow_valley_is_followed_to_its_end(mode, name):
    fun, jac, least = regression(*VALLEYS[name])
    assert_least(solve(mode, fun, jac, np.zeros(VALLEYS[name][2] + 1)), least)


@without_hessian
@pytest.mark.parametrize("lowest", [-1e4, 0.0])
def test_a_narrow_valley_is_followed_to_a_bound(mode, lowest):
    t, y, _ = VALLEYS["line in time stamps"]
    fun, jac, _ = regression(t, y, 1)
    result = solve(mode, fun, jac, [0, 0], bounds=[(lowest, None), (None, None)])
    assert_least(result, fun([lowest, t @ (y - lowest) / (t @ t)]))
    assert result.x[0] == lowest


def test_a_valley_among_many_variables_is_followed_and_the_message_says_what_is_unchecked():
    fun, jac, least = regression(*VALLEYS["line in time stamps"])
    result = conictr.minimize(
        lambda x: fun(x[:2]) + np.sum((x[2:] - 1) ** 2),
        np.zeros(LARGEST + 150),
        jac=lambda x: np.append(jac(x[:2]), 2 * (x[2:] - 1)),
    )
    assert_least(result, least)
    assert "not checked" in result.message


@without_hessian
@pytest.mark.parametrize("origin", [2459000.5, -5e4, 1.7e9])
def test_the_distance_from_zero_hardly_matters(mode, origin):
    y = 2 * np.exp(-(((U - 0.02) / 0.05) ** 2) / 2) + 0.02 * np.sin(100 * U)
    near, far = (solve(mode, *peak(at + U, y), [1.5, at, 0.07]) for at in (0.0, origin))
    assert far.success
    assert far.fun == pytest.approx(0.0124296, rel=1e-5 if origin < 1e9 else 1e-4)
    assert far.nfev <= 2 * near.nfev


@every_mode
@pytest.mark.parametrize("a", [0.01, 0.03, 0.1, 0.3])
def test_a_flat_start_is_no_reason_to_leap(mode, a):
    def jac(x):
        return -np.sin(x) * np.cos(x[::-1])

    result = solve(mode, lambda x: np.prod(np.cos(x)), jac, [a, 2 * a])
    assert_least(result, -1)
    assert np.linalg.norm(result.x) < 10


def test_a_long_slope_does_not_lead_into_an_overflow():
    def fun(x):
        return 10 * x[0] + 5 * math.exp(-2 * x[0]) * (1 + (x[1] - 1) ** 2)

    assert_least(conictr.minimize(fun, [20, 0]), 5)


@pytest.mark.parametrize("digits", [3, 4, 6])
def test_rounded_values_are_noise_and_no_minimizer(digits):
    result = conictr.minimize(lambda x: round(R(x), digits), [-1.2, 1])
    assert result.reason is Reason.CONVERGED_TO_NOISE
    assert R(result.x) <= 50 * 10.0**-digits


@every_mode
def test_separated_data_have_no_minimizer(mode):
    fun, jac, hess = logistic(np.column_stack([np.ones(50), K - 24.5]), K > 30)
    result = solve(mode, fun, jac, [0, 0], hess)
    assert (result.success, result.reason) == (False, Reason.UNBOUNDED)
    assert "x[0], x[1]" in result.message
    assert result.nfev <= 200


@without_hessian
@pytest.mark.parametrize("penalty", [1e-4, 1e-9])
def test_a_slight_penalty_gives_separated_data_a_minimizer(mode, penalty):
    X = np.column_stack([np.ones(50), K - 24.5]) * np.where(K > 30, -1, 1)[:, None]

    def jac(b):
        return X.T @ expit(X @ b) + 2 * penalty * b

    result = solve(mode, lambda b: np.logaddexp(0, X @ b).sum() + penalty * b @ b, jac, [0, 0])
    assert result.reason in (Reason.CONVERGED, Reason.CONVERGED_TO_ROUNDING)
    assert np.abs(jac(result.x) * result.x).max() < 1e-4 * result.fun


def test_a_collapsing_mixture_is_no_success():
    data = np.append(np.sin(K), [3.0] * 5)[:, None]

    def fun(p):
        logs = -(((data - p[:2]) / np.exp(p[2:])) ** 2) / 2 - p[2:]
        return -np.logaddexp(*logs.T).sum()

    # Deep in the pit, rounding decides whether it is named or is taken for noise.
    results = [solve("differences", fun, None, [0, 2.8 + k / 100, 0, -1]) for k in range(7)]
    assert not any(result.success for result in results)
    named = [result for result in results if result.reason is Reason.UNBOUNDED]
    assert sum("Running off: x[3]." in result.message for result in named) >= 4


@every_mode
def test_a_function_that_settles_at_infinity_succeeds_and_names_the_variable(mode):
    def jac(x):
        return np.array([np.exp(x[0]), 2 * (x[1] - 1)])

    result = solve(mode, lambda x: 1 + np.exp(x[0]) + (x[1] - 1) ** 2, jac, [0, 0])
    assert_least(result, 1)
    assert result.reason is Reason.SETTLED
    assert "Running off: x[0]." in result.message
    assert result.nfev <= 100


@pytest.mark.parametrize("masked", [np.ma.masked, np.ma.array([0.0], mask=True), [np.ma.masked]])
def test_a_masked_value_is_nan(masked):
    result = conictr.minimize(lambda x: 50 * x[0] - np.log(x[0]) if x[0] > 0 else masked, 0.6)
    assert result.success
    assert_allclose(result.x, 0.02, rtol=1e-4)


@pytest.mark.parametrize("entries", [np.ma.array([1.0, 0.0], mask=[0, 1]), [1.0, np.ma.masked]])
def test_a_masked_entry_is_nan(entries):
    assert (
        "Entry 1 of the gradient is NaN"
        in conictr.minimize(R, [0, 0], jac=lambda x: entries).message
    )
    with pytest.raises(ValueError, match=r"x0\[1\] is nan"):
        conictr.minimize(R, entries)
    assert conictr.minimize(R, [0, 0], bounds=[(0, 2), entries]).fun < 1e-9  # which is no bound


@every_mode
@pytest.mark.parametrize("summit", [0, 2 * np.pi])
def test_a_zero_gradient_at_a_maximum_is_left(mode, summit):
    result = solve(
        mode, lambda x: np.prod(np.cos(x)), lambda x: -np.sin(x) * np.cos(x[::-1]), [summit, summit]
    )
    assert_least(result, -1)


@without_hessian
@pytest.mark.parametrize(
    ("fun", "jac", "x0"),
    [
        (
            lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2,
            lambda x: [2, 4 * (x[1] ** 2 - 1)] * x,
            [1, 0],
        ),
        (lambda x: (x[0] * x[1] - 1) ** 2, lambda x: 2 * (x[0] * x[1] - 1) * x[::-1], [0, 0]),
    ],
)
@pytest.mark.parametrize("bounds", [None, [(0, None)] * 2])
def test_a_saddle_in_variables_that_never_moved_is_left(mode, fun, jac, x0, bounds):
    assert_least(solve(mode, fun, jac, x0, bounds=bounds), 0)


@without_hessian
def test_a_variable_that_comes_back_to_its_start_has_moved(mode):
    back, on = (solve(mode, R, dR, [-1.2, y]) for y in (1.0, 1.001))
    assert back.reason is Reason.CONVERGED
    assert back.nfev <= 1.15 * on.nfev


def test_one_falling_direction_among_thousands_is_found():
    weights = np.append(np.linspace(1, 2, 3000), -1)
    result = conictr.minimize(
        lambda x: (weights @ x**2 + x[-1] ** 4, 2 * weights * x + 4 * x**3 * (weights < 0)),
        np.zeros(weights.size),
        jac=True,
    )
    assert_least(result, -0.25)


@pytest.mark.parametrize("mode", ["dense", "differences"])
def test_a_zero_gradient_costs_a_bounded_check_and_none_with_gtol(mode):
    def extra(n):
        calls = [
            solve(mode, lambda x: 1 + x @ x, lambda x: 2 * x, np.zeros(n), gtol=gtol)
            for gtol in (None, 1e-6)
        ]
        assert all(result.success and result.nit == 0 for result in calls)
        assert mode == "differences" or calls[1].nfev == 1
        return calls[0].nfev - calls[1].nfev

    assert all(0 < extra(n) <= (100 if mode == "differences" else 20) for n in (30, 600))


@without_hessian
@pytest.mark.parametrize("centre", [5, 1.24])
def test_a_plateau_is_left_or_named(mode, centre):
    result = solve(mode, *peak(U, np.exp(-((U / 0.05) ** 2) / 2)), [1, centre, 0.05])
    assert result.fun < 1e-9 if result.success else "flat" in result.message


def test_a_valley_that_leads_to_infinity_is_not_followed_for_ever():
    result = solve("differences", *peak(U, np.exp(-((U / 0.05) ** 2) / 2)), [1, -0.8, 0.05])
    assert result.nfev < 10_000
    assert result.fun < 1e-9 or "Running off" in result.message


@every_mode
def test_a_start_that_nothing_changes_is_flat(mode):
    fun = Recorded(lambda x: -np.exp(-np.sum((x - 100) ** 2)))
    result = solve(mode, fun, lambda x: 0 * x, [0, 0])
    assert (result.success, result.reason) == (False, Reason.FLAT)
    assert "flat in: x[0], x[1]" in result.message


def test_the_dust_in_a_redundant_variables_slope_is_not_followed_far():
    reaches = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        F = np.column_stack([np.ones(6), rng.standard_normal((6, 2))])
        means = np.append(1.0, rng.dirichlet(np.ones(6)) @ F[:, 1:])
        fun = Recorded(lambda x, F=F, means=means: logsumexp(F @ x) - means @ x)
        result = solve(
            "dense", fun, lambda x, F=F, means=means: softmax(F @ x) @ F - means, [0] * 3
        )
        assert result.success, result.message
        reaches.append(np.abs(fun.points)[:, 0].max())
    assert np.quantile(reaches, 0.9) < 200
