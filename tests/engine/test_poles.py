"""Bounds that keep a function defined: the answer is right, and is in the user's variables."""

import pickle

import numba
import numpy as np
import pytest
import scipy.optimize
from numpy import log
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import OptimizeWarning
from scipy.special import digamma, gammaln

import conictr
from conictr import Optimizer, Reason, _version
from conictr.checkpoint import file
from tests.modes import MODES, Recorded, hessian_of, quiet, solve
from tests.runs import assert_same_bits

K = np.arange(20.0)
Q = -log(1 - (np.arange(50) + 0.5) / 50)
every_mode = pytest.mark.parametrize("mode", MODES)


def by_complex_step(fun):
    return lambda x: np.array([fun(x + 1e-40j * row).imag for row in np.eye(x.size)]) * 1e40


def by_differences(jac):
    def hess(x):
        steps = 1e-7 * np.maximum(np.abs(x), 1e-13)
        return np.array([jac(x - h) - jac(x) for h in np.diag(steps)]).T / -steps

    return hess


def assert_least(mode, fun, x0, bounds, least, jac=None, hess=None):
    """The value is right to six digits, and nothing is evaluated outside the box."""
    hess = hess or (hessian_of(jac) if jac else by_differences(by_complex_step(fun)))
    functions = [Recorded(f) for f in (fun, jac or by_complex_step(fun), hess)]
    result = solve(mode, *functions[:2], x0, functions[2], bounds=bounds)
    assert result.success, result.message
    assert result.fun == pytest.approx(least, rel=5e-6)
    assert result.fun == fun(result.x)
    low, high = np.array(bounds or [(None, None)], dtype=float).T
    points = np.array([x for function in functions for x in function.points])
    assert not ((points < low) | (points > high)).any()
    return result


def binomial(hits, trials):
    def fun(p):
        return -hits * log(p[0]) - (trials - hits) * log(1 - p[0])

    return fun, lambda p: -hits / p + (trials - hits) / (1 - p)


@every_mode
@pytest.mark.parametrize("margin", [1e-6, 1e-10, 1e-12, 1e-15])
@pytest.mark.parametrize(
    ("hits", "trials", "x0"), [(199, 200, 0.1), (19_990, 20_000, 0.5), (2, 5000, 0.1), (3, 9, 0)]
)
def test_a_share_is_found_between_two_poles(mode, margin, hits, trials, x0):
    fun, jac = binomial(hits, trials)
    assert_least(mode, fun, [x0], [(margin, 1 - margin)], fun([hits / trials]), jac)


@every_mode
def test_a_threshold_is_found_below_the_least_datum(mode):
    data = 100 + 40 * np.sqrt(Q)

    def fun(p):
        z = (data - p[2]) / p[1]
        return np.sum(z ** p[0] - log(p[0] / p[1]) - (p[0] - 1) * log(z))

    bounds = [(1e-6, None), (1e-6, None), (0, data.min() - 1e-8)]
    assert_least(mode, fun, [1.5, 20, 90], bounds, 213.651)


@every_mode
def test_a_root_is_a_pole_too(mode):
    a = np.array([1, 0.2, 0.1])
    fun, jac = lambda x: np.sum(x - a * np.sqrt(x)), lambda x: 1 - a / 2 / np.sqrt(x)
    assert_least(mode, fun, [10.0] * 3, [(1e-12, None)] * 3, -0.2625, jac)


@every_mode
@pytest.mark.parametrize(
    ("sigma", "floor"), [(1e-6, 1e-6), (1e-4, None), (1e-12, 1e-12), (1e-9, None)]
)
def test_a_width_may_start_at_next_to_nothing(mode, sigma, floor):
    y = 5 + 2 * np.sin(K)

    def jac(p):
        z = (y - p[0]) / p[1]
        return np.array([-z.sum(), 20 - z @ z]) / p[1]

    def fun(p):
        return 20 * log(p[1]) + np.sum((y - p[0]) ** 2) / 2 / p[1] ** 2

    assert_least(
        mode, quiet(fun), [0, sigma], floor and [(None, None), (floor, None)], 16.3798, jac
    )


@every_mode
def test_a_shape_and_a_rate_may_start_on_their_floors(mode):
    y = 10 * Q

    def fun(p):
        return 50 * (gammaln(p[0]) - p[0] * log(p[1])) - (p[0] - 1) * log(y).sum() + p[1] * y.sum()

    def jac(p):
        return np.array(
            [50 * (digamma(p[0]) - log(p[1])) - log(y).sum(), y.sum() - 50 * p[0] / p[1]]
        )

    assert_least(mode, fun, [0, 0], [(1e-10, None)] * 2, 164.776, jac, by_differences(jac))


@every_mode
@pytest.mark.parametrize("floor", [0, 1e-10])
@pytest.mark.parametrize("x0", [(0, 1), (0.05, 0.3), (1, 0.01), (0.2, 0)])
def test_a_zero_slope_on_a_bound_is_no_evidence(mode, floor, x0):
    y = 0.05 + 0.04 * np.sin(K)

    def jac(p):
        v, r = 0.02**2 + p[1] ** 2, y - p[0]
        return np.array([-r.sum() / v, p[1] * (20 - r @ r / v) / v])

    def fun(p):
        v = 0.02**2 + p[1] ** 2
        return np.sum(log(v) + (y - p[0]) ** 2 / v) / 2

    assert_least(mode, fun, x0, [(None, None), (floor, None)], -61.8606, jac)


@pytest.mark.parametrize("mode", ["dense", "limited", "differences"])
@pytest.mark.parametrize("unit", [1, 1e-3, 1e3])
def test_zero_may_stand_for_a_tiny_unit(mode, unit):
    omega = 2 * np.pi * np.logspace(1, 7, 40) / unit

    def parts(p):
        w = omega * p[1] * p[2]
        return np.array([p[0] + p[1] / (1 + w * w), -p[1] * w / (1 + w * w)])

    data = parts([50, 2e4, 4e-10 * unit]) * (1 + 0.01 * np.sin(np.arange(40.0) ** 2))

    def fun(p):
        return np.sum((parts(p) - data) ** 2 / (data**2).sum(axis=0))

    assert_least(mode, fun, [10, 1e4, 0], [(0, None)] * 3, 0.00186737)


def sum_with_logs_of(c):
    return lambda x: np.sum(x - c * log(x))


C = np.array([0.0, 0, 2, 3, 1, 2])
LOGS = {"x0": [100.0] * 6, "bounds": [(1e-10, None)] * 6}


logs = sum_with_logs_of(C)


def logs_jac(x):
    return 1 - C / x


@pytest.mark.parametrize("mode", ["dense", "differences"])
def test_the_bill_stays_near_l_bfgs_bs(mode):
    X, y = np.cos(np.outer(K, [1, 2, 3, 4])), 3 * np.sin(K**2)
    narrow = {"x0": np.zeros(4), "bounds": [(0, 1e-8)] + [(None, None)] * 3}
    regression = (lambda b: np.sum((X @ b - y) ** 2)), (lambda b: 2 * (X @ b - y) @ X)
    for (fun, jac), call, least in ((logs, logs_jac), LOGS, 1.93157), (regression, narrow, 40.6456):
        result = assert_least(mode, fun, least=least, jac=jac, **call)
        peer = scipy.optimize.minimize(fun, jac=jac if mode == "dense" else None, **call)
        assert result.nfev <= 3 * peer.nfev


@every_mode
def test_the_user_sees_their_own_variables(mode):
    seen = []

    def note(intermediate_result):
        seen.append(intermediate_result)

    watched = {"callback": note, "history": True, "return_all": True}
    result = solve(mode, logs, logs_jac, **LOGS, **watched, measure_hessian=True)
    assert_array_equal(result.x[:2], 1e-10)
    assert_allclose(result.x[2:], C[2:], rtol=1e-5)
    assert_allclose(result.hess_inv, np.diag(C), atol=1e-3)
    assert_allclose(result.hess[2:, 2:], np.diag(1 / C[2:]), atol=1e-3)
    assert [iterate.fun for iterate in seen] == [logs(x) for x in result.allvecs[1:]]
    for iterate in [*seen, result]:
        assert iterate.fun == logs(iterate.x)
        assert_allclose(iterate.jac, logs_jac(iterate.x), rtol=1e-2, atol=1e-3)
    steps = np.linalg.norm(np.diff(result.allvecs, axis=0), axis=1)
    assert_allclose(result.history["step"][1:], steps, rtol=1e-6, atol=1e-12)


@every_mode
def test_tolerances_and_the_learnt_inverse_are_in_the_users_units(mode):
    def jac(x):
        return 1 - 1e-3 / x

    result = solve(mode, sum_with_logs_of(1e-3), jac, [1e-12], bounds=[(1e-12, None)], gtol=1e-5)
    assert result.success
    assert abs(jac(result.x)[0]) <= 1e-5
    assert (result.hess_inv @ np.ones(1))[0] == pytest.approx(1e-3, rel=0.1)


@pytest.mark.parametrize("options", [{"jac": "cs"}, {"jac": logs_jac, "hess": "3-point"}])
def test_every_scheme_of_differences_sees_the_poles(options):
    result = conictr.minimize(logs, **LOGS, **options)
    assert result.success
    assert_allclose(result.jac, logs_jac(result.x), atol=1e-8)
    assert_allclose(result.x[2:], C[2:], rtol=1e-5)


@pytest.mark.parametrize("maxfun", range(8, 120, 7))
def test_a_run_that_is_cut_short_returns_its_best_point(maxfun):
    fun = Recorded(logs)
    result = conictr.minimize(fun, **LOGS, maxfun=maxfun)
    assert result.fun == min(fun.values) == pytest.approx(logs(result.x), rel=1e-14)


@pytest.mark.parametrize("jac", [logs_jac, None])
def test_every_door_gives_the_same_run(jac):
    expected = conictr.minimize(logs, jac=jac, **LOGS)
    optimizer = Optimizer(**LOGS)
    while not optimizer.done:
        x = optimizer.ask()
        optimizer.tell(logs(x), jac and jac(x))
        optimizer = pickle.loads(pickle.dumps(optimizer)) if x[0] < 1 else optimizer
    assert_same_bits(optimizer.result(), expected, ignore=["njev"])
    assert_same_bits(conictr.minimize(logs, jac=jac, **LOGS, workers=map), expected)


def test_a_compiled_batch_finds_each_rows_poles():
    @numba.njit
    def fun(p, hits):
        return -hits * np.log(p[0]) - (200 - hits) * np.log(1 - p[0])

    hits, call = np.array([199.0, 100, 1, 0.01]), {"bounds": [(1e-10, 1 - 1e-10)]}
    many = conictr.minimize_many(fun, [[0.1]] * 4, row_args=hits, measure_hessian=True, **call)
    assert many.compiled
    assert_allclose(many.hess_inv.ravel(), hits * (200 - hits) / 200**3, rtol=1e-3)
    for row, one in zip(many, hits, strict=True):
        alone = conictr.minimize(fun, [0.1], (one,), measure_hessian=True, **call)
        for name in "x", "jac", "nfev", "hess":
            assert_array_equal(row[name], alone[name])


@pytest.mark.parametrize("model", ["auto", "l-bfgs"])
def test_the_core_of_a_checkpoint_is_the_users_and_keeps_the_poles(model, tmp_path, monkeypatch):
    path, call = tmp_path / "run.npz", {"jac": logs_jac, "model": model, **LOGS}
    whole = conictr.minimize(logs, **call)
    first = conictr.minimize(logs, **call, checkpoint=path, maxiter=whole.nit - 3)
    saved = file.read(path)
    assert_array_equal(saved["x"], first.x)
    assert (saved["poles"][0] > 0).any()
    monkeypatch.setattr(_version, "source_digest", lambda: "other code")
    with pytest.warns(OptimizeWarning, match="internals differ"):
        optimizer = Optimizer.load(path, maxiter=999)
    assert_allclose(optimizer.result().hess_inv @ C, first.hess_inv @ C, rtol=1e-6, atol=1e-9)
    optimizer.save(path)
    assert_array_equal(file.read(path)["poles"], saved["poles"])


@every_mode
def test_a_pole_does_not_hide_that_a_function_is_unbounded(mode):
    result = solve(mode, lambda x: -log(x[0]), lambda x: -1 / x, [0], bounds=[(1e-10, None)])
    assert result.reason is Reason.UNBOUNDED
