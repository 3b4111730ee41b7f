"""Every door serves a check, and one that is saved half way goes on with the same bits."""

import pickle

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import conictr
from conictr import Optimizer
from tests.engine.test_noise import with_noise
from tests.engine.test_raw_data import VALLEYS, regression
from tests.modes import Recorded, rosenbrock, rosenbrock_gradient
from tests.runs import assert_same_bits

VALLEY = regression(*VALLEYS["line in time stamps"])
# Between them these make every kind of check, and go on from a lower point.
RUNS = {
    "valley": (VALLEY[0], None, [0, 0], {}),
    "summit": (lambda x: np.prod(np.cos(x)), lambda x: -np.sin(x) * np.cos(x[::-1]), [0, 0], {}),
    "noise": (with_noise(rosenbrock, 1e-7), rosenbrock_gradient, [0.9, 0.9], {}),
    "settling": (lambda x: 1 + np.exp(x[0]), np.exp, [0], {}),
    "glance": (rosenbrock, rosenbrock_gradient, [0.9, 0.9], {"measure_hessian": True}),
}


@pytest.mark.parametrize("name", RUNS)
def test_an_optimizer_may_be_pickled_at_every_evaluation(name):
    fun, jac, x0, options = RUNS[name]
    paired = (lambda x: (fun(x), jac(x))) if jac else fun
    expected = conictr.minimize(paired, x0, jac=jac is not None, history=True, **options)
    optimizer = Optimizer(x0, history=True, **options)
    while not optimizer.done:
        x = optimizer.ask()
        optimizer = pickle.loads(pickle.dumps(optimizer))
        optimizer.tell(fun(x), jac and jac(x))
    assert_same_bits(optimizer.result(), expected)
    assert_same_bits(pickle.loads(pickle.dumps(optimizer)).result(), expected)


@pytest.mark.parametrize("name", RUNS)
def test_a_run_that_is_cut_in_mid_check_resumes_and_repeats_nothing(name, tmp_path):
    fun, jac, x0, options = RUNS[name]
    expected, recorded = conictr.minimize(fun, x0, jac=jac, **options), Recorded(fun)
    limits = [*range(2, expected.nfev, 1 + expected.nfev // 12), expected.nfev - 1, None]
    for maxfun in limits:
        call = {"jac": jac, "maxfun": maxfun, "checkpoint": tmp_path / "run.npz", **options}
        result = conictr.minimize(recorded, x0, **call)
    assert_same_bits(result, expected)
    assert len(recorded.values) == expected.nfev + len(limits) - 1  # one compares the objectives


@pytest.mark.parametrize("name", RUNS)
def test_workers_share_a_check(name):
    fun, jac, x0, options = RUNS[name]
    alone, shared = (conictr.minimize(fun, x0, jac=jac, workers=w, **options) for w in (None, map))
    assert_same_bits(shared, alone)


@numba.njit
def awkward(x, kind):
    if kind == 0:
        return np.cos(x[0] - 0.5) * np.cos(x[1] - 0.5)  # a summit
    if kind == 1:
        return 1 + np.exp(x[0]) + (x[1] - 1) ** 2
    if kind == 2:
        return np.round(1e5 * ((x[0] - 2) ** 2 + (x[0] - x[1]) ** 2)) / 1e5
    return np.abs(x[0] - 1) + x[1] ** 2 if kind == 3 else 1 + (x[0] - 3) ** 2 + (x[0] * x[1]) ** 2


@pytest.mark.parametrize("options", [{}, {"measure_hessian": True}, {"maxfun": 40}])
def test_a_compiled_batch_gives_each_row_the_answer_of_minimize(options):
    kinds = np.arange(10) % 5
    many = conictr.minimize_many(awkward, np.full((10, 2), 0.5), row_args=kinds, **options)
    assert many.compiled
    assert len(set(many.reason)) >= (2 if "maxfun" in options else 4)
    for row, kind in zip(many, kinds, strict=True):
        alone = conictr.minimize(awkward, [0.5, 0.5], (kind,), **options)
        measured = ["hess", "hess_inv"] if "hess" in alone else []
        for name in ["x", "fun", "jac", "reason", "nit", "nfev", "njev", *measured]:
            assert_array_equal(row[name], alone[name], err_msg=name)
