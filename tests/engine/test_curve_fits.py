"""Many seeded curve fits in raw units, judged by SciPy's least squares in good ones."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import conictr
from tests.modes import Recorded, solve

T = np.linspace(0.02, 1, 40)
HARD_DRAWS = [60, 168, 309, 380, 395, 396, 504, 588]  # the hardest of 600


class Fit:
    """A sum of squares in x = origin + units·p."""

    def __init__(self, rng, curve, truth, scatter, units, origin=0.0):
        self.curve, self.units, self.origin = curve, np.array(units), np.array(origin)
        self.data = curve(np.array(truth)) + scatter * rng.standard_normal(T.size)
        self.least = 2 * least_squares(lambda p: curve(p) - self.data, truth, gtol=1e-14).cost

    def at(self, p):
        return self.origin + self.units * p

    def fun(self, x):
        return np.sum((self.curve((x - self.origin) / self.units) - self.data) ** 2)

    def jac(self, x):
        steps = 1e-30 * self.units
        return np.array([self.fun(x + 1j * step).imag for step in np.diag(steps)]) / steps

    def hess(self, x):
        steps = 1e-6 * self.units
        return np.array([self.jac(x + h) - self.jac(x - h) for h in np.diag(steps)]).T / (2 * steps)

    def assert_solved(self, result, share):
        assert result.success, result.message
        assert self.fun(result.x) <= self.least * (1 + share)


def peak(p):
    return p[0] * np.exp(-(((20 * T - 10 - p[1]) / p[2]) ** 2) / 2)


def decay(p):
    return p[0] * np.exp(-p[1] * T) + p[2]


def decay_fit(seed):
    rng = np.random.default_rng(seed)
    height, rate = 10 ** rng.uniform([-3, -3], [3, 3])
    fit = Fit(rng, decay, [3, 4, 0.5], 10 ** rng.uniform(-3, -1), [height, rate, height])
    return fit, fit.at([3, 4, 0.5] * np.exp(0.3 * rng.standard_normal(3)))


ROUNDINGS = {
    "float32": lambda fun: lambda x: np.float32(fun(np.float32(x).astype(float))),
    "six digits": lambda fun: lambda x: float(f"{fun(x):.6g}"),
}


@pytest.mark.parametrize("mode", ["dense", "limited", "differences"])
@pytest.mark.parametrize("widths", [300, 3000])
def test_a_narrow_peak_far_from_zero_is_not_leapt_over(mode, widths):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        fit = Fit(rng, peak, [1, 0, 1], 0.02, [1, 1e-9, 1e-9], [0, widths * 1e-9, 0])
        x0 = fit.at([2, rng.uniform(-1.5, 1.5), 1.5])
        fit.assert_solved(solve(mode, fit.fun, fit.jac, x0), 1e-6)


SATURATING = {
    "exponential": (lambda p: p[0] * (1 - np.exp(-10 * p[1] * T - p[1])), [210, 0.5]),
    "tanh": (lambda p: p[0] * np.tanh(p[1] * (1 + 9 * T)), [150, 0.3]),
    "gompertz": (lambda p: p[0] * np.exp(-p[1] * np.exp(-p[2] * (1 + 9 * T))), [200, 3, 0.5]),
}


@pytest.mark.parametrize("mode", ["dense", "limited", "products", "differences"])
@pytest.mark.parametrize("curve", SATURATING)
def test_a_rate_that_has_run_onto_a_plateau_is_brought_back(mode, curve):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        fit = Fit(rng, *SATURATING[curve], 10, np.ones(len(SATURATING[curve][1])))
        x0 = np.exp(0.3 * rng.standard_normal(fit.units.size))
        fit.assert_solved(solve(mode, fit.fun, fit.jac, x0, fit.hess), 1e-6)


def test_the_way_back_from_a_plateau_stays_in_the_box():
    fit = Fit(np.random.default_rng(0), *SATURATING["exponential"], 10, [1.0, 1.0])
    fun = Recorded(fit.fun)
    fit.assert_solved(conictr.minimize(fun, [1, 1], bounds=[(0, None), (0.4, 40)]), 1e-6)
    rates = np.array(fun.points)[:, 1]
    assert rates.min() >= 0.4
    assert 10 < rates.max() <= 40


def test_a_weak_variable_is_not_taken_for_one_on_a_plateau():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((300, 6))
        y = rng.poisson(np.exp(1 + 0.5 * X[:, 0]))
        X[:, 5] = 1
        fun = Recorded(lambda w, X=X, y=y: np.sum(np.exp(X @ w) - y * (X @ w)))
        result = solve("hessian", fun, lambda w, X=X, y=y: (np.exp(X @ w) - y) @ X, np.zeros(6))
        assert result.success
        assert np.allclose(fun.points[-1], result.x, atol=1e-3)


def test_the_bill_for_differences_does_not_grow_with_the_units_of_f():
    calls = np.zeros(2)
    for seed in range(10):
        fit = Fit(
            np.random.default_rng(seed), lambda p: np.polyval(p, T), [3, 2, 1], 0.1, [1.0] * 3
        )
        for k, weight in enumerate([1e-6, 1e9]):
            result = conictr.minimize(lambda x, fit=fit, w=weight: w * fit.fun(x), [2, 1, 2])
            fit.assert_solved(result, 1e-10)
            calls[k] += result.nfev
    assert calls[1] <= 1.1 * calls[0]


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("bounds", [None, [(0, None)] * 3])
def test_rounded_values_neither_fail_nor_crawl(rounding, bounds):
    for seed in [*range(20), *HARD_DRAWS]:
        fit, x0 = decay_fit(seed)
        result = solve("differences", ROUNDINGS[rounding](fit.fun), None, x0, bounds=bounds)
        fit.assert_solved(result, 1e-3)
        assert result.nfev < 1200


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_a_gradient_does_not_idle_long_among_rounded_values(rounding):
    extra = []
    for seed in range(20):
        fit, x0 = decay_fit(seed)
        result = solve(
            "dense",
            ROUNDINGS[rounding](fit.fun),
            lambda x, fit=fit: fit.jac(np.float32(x).astype(float)),
            x0,
        )
        fit.assert_solved(result, 1e-3)
        extra.append(result.nfev - solve("dense", fit.fun, fit.jac, x0).nfev)
    assert np.mean(extra) < 36
