"""Ends that look like others from the last point are told apart, and soon."""

import numpy as np
import pytest

from benchmarks import planted_runs
from benchmarks.outcomes import Outcome
from benchmarks.problems import planted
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
