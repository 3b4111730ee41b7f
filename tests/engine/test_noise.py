"""Noise is found, costs little, ends a run as a success, and is never imagined."""

import re
import zlib

import numpy as np
import pytest
from scipy.special import expit

import conictr
from conictr import Reason
from tests.modes import rosenbrock as R
from tests.modes import rosenbrock_gradient as dR
from tests.modes import solve

both = pytest.mark.parametrize("mode", ["dense", "differences"])


def fit(seed, n=5):
    """A logistic regression, with its start."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((200, n))
    y = rng.random(200) < expit(X @ rng.normal(0, 0.7, n))

    def fun(b):
        return np.sum(np.logaddexp(0, X @ b) - y * (X @ b))

    return fun, lambda b: X.T @ (expit(X @ b) - y), rng.standard_normal(n)


def printed(fun):
    return lambda x: float(f"{fun(x):.7g}")


def with_noise(fun, size):
    return lambda x: fun(x) + size * (zlib.crc32(x.tobytes()) / 2**31 - 1)


@both
@pytest.mark.parametrize("level", [1e-10, 1e-7])
def test_undeclared_noise_costs_little_and_leaves_little(mode, level):
    ratios = []
    for seed in range(5):
        fun, jac, x0 = fit(seed)
        clean = solve(mode, fun, jac, x0)
        size = level * (fun(x0) - clean.fun)
        result = solve(mode, with_noise(fun, size), jac, x0)
        assert result.success, result.message
        assert fun(result.x) - clean.fun <= 300 * size
        if found := re.search(r"noise found is about (\S+)\.$", result.message):
            assert 0.05 * size <= float(found[1]) <= 3 * size
        assert found or result.reason is Reason.CONVERGED
        ratios.append(result.nfev / clean.nfev)
    assert np.mean(ratios) <= 1.4


@both
@pytest.mark.parametrize("seed", range(6))
def test_a_clean_run_sees_no_noise(mode, seed):
    fun, jac, x0 = fit(seed, n=2 + seed)
    result = solve(mode, fun, jac, x0)
    assert result.reason is Reason.CONVERGED
    assert np.abs(jac(result.x)).max() < 2e-5


@both
def test_noise_that_shrinks_with_f_is_not_remembered(mode):
    factor = with_noise(lambda x: 1.0, 1e-6)
    result = solve(mode, lambda x: R(x) * factor(x), dR, [-1.2, 1])
    assert result.success
    assert R(result.x) < 1e-10


@pytest.mark.parametrize("seed", range(3))
def test_digits_lost_in_one_term_are_noise_though_the_rest_is_smooth(seed):
    fun, _, x0 = fit(seed)
    clean = conictr.minimize(fun, x0)
    result = conictr.minimize(lambda x: (1e7 + 0.5 * fun(x)) - 1e7 + 0.5 * fun(x), x0)
    assert result.success
    assert fun(result.x) - clean.fun < 1e-6
    assert result.nfev <= 3 * clean.nfev  # such noise hides from short tables, and is found late


@both
def test_declared_shot_noise_is_allowed_for(mode):
    fun, jac, x0 = fit(0)
    least, rng = solve("dense", fun, jac, x0).fun, np.random.default_rng(0)
    result = solve(mode, lambda x: fun(x) + 1e-3 * rng.standard_normal(), jac, x0, noise=1e-3)
    assert result.reason is Reason.CONVERGED_TO_NOISE
    assert "noise given is about 1.0e-03" in result.message
    assert fun(result.x) - least < 0.1


def test_noise_too_large_to_confirm_anything_is_named_soon():
    result = conictr.minimize(with_noise(lambda x: 1 + x @ x, 3.0), [1.0, 0.5])
    assert not result.success
    assert "too large" in result.message
    assert result.nfev < 300


def test_a_wrong_gradient_is_not_taken_for_noise():
    fun, jac, x0 = fit(1)
    result = conictr.minimize(with_noise(fun, 1e-7), x0, jac=lambda x: jac(x + 0.2))
    assert result.reason is Reason.GRADIENT_MISMATCH


@both
def test_a_kink_is_not_taken_for_noise(mode):
    A = np.random.default_rng(0).standard_normal((9, 3))
    b = np.arange(9.0)
    result = solve(
        mode, lambda x: np.abs(A @ x - b).sum(), lambda x: np.sign(A @ x - b) @ A, [0] * 3
    )
    assert result.reason is Reason.NO_PROGRESS
    assert "too large" not in result.message


@both
@pytest.mark.parametrize("option", [{"ftol": 1e-5}, {"xtol": 1e-3}, {"xrtol": 1e-3}])
def test_fewer_digits_cost_less(mode, option):
    fun, jac, x0 = fit(2, n=8)
    full, rough = solve(mode, fun, jac, x0), solve(mode, fun, jac, x0, **option)
    assert rough.success
    assert rough.nfev < 0.9 * full.nfev
    assert np.abs(rough.x - full.x).max() < 3e-3


def test_ftol_lets_a_slow_run_go_on():
    assert conictr.minimize(R, [-1.2, 1], jac=dR, ftol=1e-4).fun < 1e-3


@pytest.mark.parametrize("norm", [1, 2, np.inf])
def test_gtol_is_met_in_the_norm_asked_for(norm):
    weights = np.linspace(1, 30, 400)
    result = conictr.minimize(
        lambda x: (weights @ x**2, 2 * weights * x), np.ones(400), jac=True, gtol=1e-2, norm=norm
    )
    assert 1e-4 < np.linalg.norm(result.jac, norm) <= 1e-2


def test_maxfev_is_maxfun():
    result = conictr.minimize(R, [-1.2, 1], maxfev=17)
    assert (result.reason, result.nfev) == (Reason.MAXFUN, 17)


@pytest.mark.parametrize("loose", [{"ftol": 1e-2}, {"xtol": 1e-2}, {"noise": 1e-3}])
def test_a_tolerance_may_be_dropped_on_resuming(loose, tmp_path):
    fun, jac, x0 = fit(3)
    call = {"jac": jac, "checkpoint": tmp_path / "run.npz"}
    first = conictr.minimize(fun, x0, **call, **loose)
    second = conictr.minimize(fun, x0, **call, measure_hessian=True)
    assert first.success
    assert second.nit > first.nit
    assert np.abs(second.jac).max() < 1e-5
    assert "hess" in second


@pytest.mark.parametrize("kind", ["random", "rounded"])
def test_loud_noise_does_not_pass_the_bend_of_a_valley_for_its_end(kind):
    fun = with_noise(R, 0.01) if kind == "random" else lambda x: round(R(x), 2)
    for k in range(10):
        result = solve("differences", fun, None, [-1.2 + k / 300, 1])
        assert R(result.x) < 3 or not result.success  # the bend is at 4.1


def test_steps_that_only_slopes_can_see_do_not_go_on_for_ever():
    for seed in range(30):
        fun, jac, x0 = fit(seed, n=20)
        result = solve("dense", printed(fun), lambda x, jac=jac: jac(x).round(5), x0, maxfun=400)
        assert result.success, result.message
