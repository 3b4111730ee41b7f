"""The gateway to second derivatives: every form, checked, copied and counted."""

import pickle
import time

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from scipy.optimize import (
    BFGS,
    SR1,
    HessianUpdateStrategy,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)
from scipy.sparse.linalg import aslinearoperator

import conictr
from tests.modes import Recorded, rosenbrock, rosenbrock_gradient

START = [-1.2, 1.0]


def assert_solved(result):
    assert result.success
    np.testing.assert_allclose(result.x, 1, rtol=1e-4)


def paired(x):
    return rosenbrock(x), rosenbrock_gradient(x)


@pytest.mark.parametrize(
    "convert", [np.ndarray.tolist, np.float32, np.asfortranarray, scipy.sparse.lil_array]
)
def test_any_kind_of_matrix_is_taken_through_scipy(convert):
    result = scipy.optimize.minimize(
        rosen, START, jac=rosen_der, hess=lambda x: convert(rosen_hess(x)), method=conictr.method
    )
    assert_solved(pickle.loads(pickle.dumps(result)))
    assert type(result.nhev) is int


def test_a_scalar_is_a_hessian_in_one_variable():
    assert_solved(conictr.minimize(lambda x: (x - 1) ** 2, 5, hess=lambda x: 2))


@pytest.mark.parametrize("name", ["hess", "hessp"])
def test_calls_are_counted_and_may_spoil_their_arguments_and_reuse_their_answer(name):
    honest = Recorded({"hess": rosen_hess, "hessp": rosen_hess_prod}[name])
    buffer = np.empty((2, 2) if name == "hess" else 2)

    def spoiling(*arguments):
        *arrays, extra = arguments
        assert extra == "extra"
        buffer[:] = honest(*arrays)
        for array in arrays:
            array[:] = np.nan
        return buffer

    def fg(x, extra):
        buffer[:] = np.nan
        return paired(x)

    result = conictr.minimize(fg, START, "extra", jac=True, **{name: spoiling})
    assert result.nhev == len(honest.points)
    assert np.array_equal(result.x, conictr.minimize(paired, START, jac=True, **{name: honest}).x)


def test_hess_takes_precedence_over_hessp():
    assert_solved(conictr.minimize(paired, START, jac=True, hess=rosen_hess, hessp=pytest.fail))


@pytest.mark.parametrize("model", ["bfgs", "l-bfgs"])
def test_a_named_model_ignores_the_hessian(model):
    assert conictr.minimize(paired, START, jac=True, hess=pytest.fail, model=model).nhev == 0


@pytest.mark.parametrize("scheme", ["2-point", "3-point", "cs"])
def test_differences_of_the_gradient_serve_and_are_counted(scheme):
    fun, jac = Recorded(rosenbrock), Recorded(rosenbrock_gradient)
    result = conictr.minimize(fun, START, jac=jac, hess=scheme)
    assert_solved(result)
    assert (result.nfev, result.njev) == (len(fun.points), len(jac.points))
    assert result.nfev < 50


@pytest.mark.parametrize("scheme", ["2-point", "3-point"])
@pytest.mark.parametrize("maxfun", range(1, 12))
def test_maxfun_covers_the_differences(scheme, maxfun):
    fg = Recorded(paired)
    result = conictr.minimize(fg, START, jac=True, hess=scheme, maxfun=maxfun)
    assert result.reason is conictr.Reason.MAXFUN
    assert maxfun - 1 <= result.nfev == len(fg.points) <= maxfun
    assert result.fun == rosenbrock(result.x)


def test_no_product_starts_after_max_time(monkeypatch):
    hessp = Recorded(rosen_hess_prod)
    monkeypatch.setattr(time, "monotonic", lambda: float(len(hessp.points)))
    result = conictr.minimize(paired, np.tile(START, 5), jac=True, hessp=hessp, max_time=9)
    assert (result.reason, result.nhev) == (conictr.Reason.MAX_TIME, 9)


@pytest.mark.parametrize("hess", [BFGS(), SR1(), "2-point"])
def test_a_request_to_estimate_the_hessian_gets_the_default_model(hess):
    result = conictr.minimize(rosen, START, hess=hess)
    np.testing.assert_array_equal(result.x, conictr.minimize(rosen, START).x)


def test_a_users_own_strategy_is_told_every_step():
    steps = []

    class Own(BFGS):
        def update(self, delta_x, delta_grad):
            steps.append(delta_x)
            super().update(delta_x, delta_grad)

    result = conictr.minimize(paired, START, jac=True, hess=Own("damp_update"), return_all=True)
    assert_solved(result)
    np.testing.assert_array_equal(steps, np.diff(result.allvecs, axis=0))


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({"hess": lambda x: np.eye(3)}, ValueError, r"`hess`.*\(3, 3\).*\(2, 2\)"),
        ({"hess": lambda x: np.ones(2)}, ValueError, r"`hess`.*\(2,\).*\(2, 2\)"),
        ({"hess": lambda x: scipy.sparse.eye(3)}, ValueError, r"`hess`.*\(3, 3\)"),
        ({"hess": lambda x: aslinearoperator(np.eye(3))}, ValueError, r"`hess`.*\(3, 3\)"),
        ({"hess": lambda x: 1j * np.eye(2)}, ValueError, "`hess`.*complex"),
        ({"hess": lambda x: None}, ValueError, "`hess`.*None"),
        ({"hessp": lambda x, p: np.ones(3)}, ValueError, r"`hessp`.*\(3,\).*\(2,\)"),
        ({"hess": "5-point"}, ValueError, "`hess` must be"),
        ({"hess": np.eye(2)}, TypeError, "`hess` must be a function"),
        ({"hess": BFGS}, TypeError, "`hess` must be.*instance"),
        ({"hessp": 1}, TypeError, "`hessp` must be callable"),
    ],
)
def test_bad_second_derivatives_are_named(given, error, message):
    with pytest.raises(error, match=message):
        conictr.minimize(paired, START, jac=True, **given)


def test_a_strategy_needs_only_dot():
    class OnlyDot(HessianUpdateStrategy):
        def __init__(self):
            self.inner = BFGS()
            self.initialize, self.update = self.inner.initialize, self.inner.update
            self.dot = self.inner.dot

    result = conictr.minimize(rosen, [0.5, 0.7], jac=rosen_der, hess=OnlyDot())
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-5)
