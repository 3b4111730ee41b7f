"""Ends that look like others from the last point are told apart, and soon."""

import numpy as np
import pytest

from benchmarks import planted_runs
from benchmarks.outcomes import Outcome
from benchmarks.problems import planted
from benchmarks.problems.analytic import Analytic
from conictr import Reason
from tests.engine.test_curve_fits import SATURATING, Fit
from tests.modes import MODES, solve
from tests.modes import rosenbrock as R
from tests.modes import rosenbrock_gradient as dR

every_mode = pytest.mark.parametrize("mode", MODES)


@every_mode
@pytest.mark.parametrize("c", [(3, 7, 12), (0.5, 2e3), (41.5,)])
@pytest.mark.parametrize("measure_hessian", [False, True])
def test_a_restart_succeeds_where_f_is_zero_by_cancellation(mode, c, measure_hessian):
    c, x = np.array(c), np.ones(len(c))

    def deviance(x):
        return np.sum(x - c * np.log(x) - c + c * np.log(c))

    for _ in range(3):
        result = solve(mode, deviance, lambda x: 1 - c / x, x, measure_hessian=measure_hessian)
        assert result.success, result.message
        x = result.x
        assert x == pytest.approx(c, rel=1e-4)
        assert not measure_hessian or result.hess_inv.diagonal() == pytest.approx(c, rel=2e-3)


@every_mode
def test_a_large_constant_is_not_a_limit_at_infinity(mode):
    result = solve(mode, lambda x: 1e10 + R(x), dR, [-1.2, 1])
    assert result.reason in (Reason.CONVERGED, Reason.CONVERGED_TO_ROUNDING)


@every_mode
@pytest.mark.parametrize("penalty", [1e3, 1e10, 1e25])
def test_a_penalty_wall_is_not_called_noise(mode, penalty):
    result = solve(mode, lambda x: R(x) if x[0] < 0.5 else penalty, dR, [-1.2, 1])
    assert result.message == Reason.NO_PROGRESS.message


@every_mode
@pytest.mark.parametrize("floor", [-100, -1e6])
def test_a_bound_ahead_does_not_hide_a_variable_that_has_settled(mode, floor):
    def jac(x):
        return np.array([np.exp(x[0]), 2 * (x[1] - 1)])

    bounds = [(floor, None), (None, None)]
    result = solve(mode, lambda x: 1 + np.exp(x[0]) + (x[1] - 1) ** 2, jac, [0, 0], bounds=bounds)
    assert result.reason is Reason.SETTLED
    assert "Running off: x[0]." in result.message


@pytest.mark.parametrize("seed", range(4))
def test_a_crawl_down_an_endless_valley_is_named(seed):
    rng = np.random.default_rng(seed)
    fit = Fit(rng, *SATURATING["gompertz"], 10, np.ones(3))
    result = solve("hessian", fit.fun, fit.jac, np.exp(0.3 * rng.standard_normal(3)), fit.hess)
    assert result.nit < 500
    if result.reason is not Reason.UNBOUNDED:
        fit.assert_solved(result, 1e-6)


def test_a_collapsing_mixture_is_given_up_soon():
    data = np.append(np.sin(np.arange(50.0)), [3.0] * 5)[:, None]

    def fun(p):
        return -np.logaddexp(*(-(((data - p[:2]) / np.exp(p[2:])) ** 2) / 2 - p[2:]).T).sum()

    results = [solve("differences", fun, None, [0, 2.8 + k / 100, 0, -1]) for k in range(5)]
    assert all(result.reason is Reason.UNBOUNDED for result in results)
    assert np.median([result.nfev for result in results]) < 450


def test_planted_problems_get_true_verdicts():
    small = (p for p in map(planted.draw, range(100_000, 100_150)) if p.x0.size <= 5)
    runs = {problem.seed: planted_runs.attempt(problem).outcome for problem in small}
    assert len(runs) > 80
    assert not {seed: outcome for seed, outcome in runs.items() if outcome is not Outcome.RIGHT}


@pytest.mark.parametrize("unit", [3e3, 1e5])
def test_noise_does_not_excuse_a_slope_that_is_faint_through_its_unit(unit):
    def clean(x):
        return 1e4 * np.sum(np.cosh(x[:3] - 2) - 1) + 1 + (x[3] / unit - 1) ** 2

    def jac(x):
        return np.append(1e4 * np.sinh(x[:3] - 2), 2 * (x[3] / unit - 1) / unit)

    result = solve("dense", lambda x: clean(x) + 1e-6 * np.sin(1e12 * x.sum()), jac, [0] * 4)
    assert result.success
    assert clean(result.x) < 1.001


@pytest.mark.parametrize("n", [20, 50])
def test_many_summits_on_bounds_are_not_hidden_by_a_true_minimum_there(n):
    # Each variable enters as its square. Only the first is least at zero, and it curves the most.
    targets, weights = np.append(-1e3, np.ones(n - 1)), np.append(1e3, np.ones(n - 1))
    result = solve(
        "dense",
        lambda x: weights @ (x**2 - targets) ** 2 - weights[0] * targets[0] ** 2,
        lambda x: 4 * weights * x * (x**2 - targets),
        np.zeros(n),
        bounds=[(0, None)] * n,
    )
    assert result.success
    assert result.x == pytest.approx(np.maximum(targets, 0), abs=1e-3)


@pytest.mark.parametrize("n", [2, 300])
def test_a_variable_that_has_fallen_down_an_exponential_is_brought_back(n):
    def fun(x):
        return 1 + (np.exp(x[0]) - 1) ** 2 + 1e6 * (x[1] - 1) ** 2 * np.exp(x[0]) + x[2:] @ x[2:]

    def jac(x):
        e = np.exp(x[0])
        first = 2 * (e - 1) * e + 1e6 * (x[1] - 1) ** 2 * e
        return np.append([first, 2e6 * (x[1] - 1) * e], 2 * x[2:])

    result = solve("dense" if n == 2 else "limited", fun, jac, np.append([2, 5], np.ones(n - 2)))
    assert not result.success or result.fun == pytest.approx(1)


# Each of these has shown a kind of fault: in the look back, beside a pole, in the table of the
# noise, in the length of an axis, in the survey of many variables, at the last float of x, and on a
# faint summit.
HARD = "5074 5423 8413 5567 5919 5256 5461 100141 4868 6849 8903 5742 21681 21714 54845 59260 51286"


@pytest.mark.parametrize("seed", list(map(int, HARD.split())))
def test_a_hard_planted_problem_is_solved(seed):
    assert planted_runs.attempt(seed).outcome is Outcome.RIGHT


@pytest.mark.parametrize("unit", [1e12, 1e16, 1e20])
def test_a_faint_and_steady_slope_shows_a_huge_unit(unit):
    u = np.array([1, unit])
    result = solve(
        "dense", lambda x: 1 + np.sum((x / u - 2) ** 2), lambda x: 2 * (x / u - 2) / u, [0, 0]
    )
    assert result.success
    assert result.x == pytest.approx(2 * u, rel=1e-4)


@pytest.mark.parametrize("centre", [-3.35, 3.63, 0.73, 0.84])
def test_a_peak_that_misses_the_data_is_fitted_or_called_flat(centre):
    u = np.linspace(-0.3, 0.3, 61)
    y = 2 * np.exp(-200 * u * u) + 0.02 * np.random.default_rng(0).standard_normal(61)

    def fun(x):
        return np.sum((x[0] * np.exp(-(((u - x[1]) / x[2]) ** 2) / 2) - y) ** 2)

    result = solve("dense", fun, lambda x: Analytic(fun)(x)[1], [1, centre, 0.05])
    assert result.fun < 0.03 if result.success else result.reason is Reason.FLAT


@pytest.mark.parametrize("mode", ["dense", "limited"])
@pytest.mark.parametrize("n", [2, 4, 6])
def test_the_way_down_from_a_summit_keeps_no_symmetry(mode, n):
    def fun(x):
        return np.prod(np.cos(x))

    result = solve(mode, fun, lambda x: Analytic(fun)(x)[1], np.zeros(n))
    assert result.success
    assert result.fun == pytest.approx(-1)
