"""SciPy's conventions: what goes in, what comes out, and what is refused."""

import pickle
import time

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning, rosen, rosen_der, rosen_hess

import conictr
from tests.modes import Recorded

START = np.array([-1.2, 1.0])


def through_scipy(fun, x0, **arguments):
    return scipy.optimize.minimize(fun, x0, method=conictr.method, **arguments)


def paired(x):
    return rosen(x), rosen_der(x)


both_doors = pytest.mark.parametrize("minimize", [conictr.minimize, through_scipy])


@pytest.mark.parametrize(("fun", "jac"), [(rosen, rosen_der), (paired, True), (rosen, None)])
def test_both_doors_evaluate_the_same_points_once(fun, jac):
    direct, routed = Recorded(fun), Recorded(fun)
    result = conictr.minimize(direct, START, jac=jac)
    through_scipy(routed, START, jac=jac)
    assert_array_equal(direct.points, routed.points)
    assert len(direct.points) == result.nfev


def test_a_separate_gradient_gives_the_same_run_and_is_counted():
    jac = Recorded(rosen_der)
    apart, together = (
        conictr.minimize(rosen, START, jac=jac),
        through_scipy(paired, START, jac=True),
    )
    assert_array_equal(apart.x, together.x)
    assert apart.njev == len(jac.points) <= together.njev == together.nfev


@both_doors
def test_the_result_has_plain_types_belongs_to_one_point_and_pickles(minimize):
    result = pickle.loads(pickle.dumps(minimize(rosen, START, jac=rosen_der)))
    assert isinstance(result, OptimizeResult)
    kinds = {"fun": float, "success": bool, "message": str, "status": int, "nit": int, "nfev": int}
    assert {name: type(result[name]) for name in kinds} == kinds
    assert result.reason is conictr.Reason.CONVERGED
    assert result.fun == rosen(result.x)
    assert_array_equal(result.jac, rosen_der(result.x))
    assert_allclose(result.hess_inv, np.linalg.inv(rosen_hess(result.x)), rtol=0.1)
    assert not result.keys() & {"params", "method", "residual", "aborted"}  # lmfit's own


@both_doors
@pytest.mark.parametrize("args", [3.0, (3.0,), np.array([3.0, 3.0])])
def test_args_reach_every_function(minimize, args):
    result = minimize(
        lambda x, c: np.sum((x - c) ** 2), START, args=args, jac=lambda x, c: 2 * (x - c)
    )
    assert_allclose(result.x, 3)


@both_doors
def test_tol_is_the_default_of_gtol_which_stops_at_once(minimize):
    def norms(**arguments):
        seen = []
        minimize(rosen, START, jac=rosen_der, callback=seen.append, **arguments)
        return [np.abs(rosen_der(x)).max() for x in seen]

    loose = norms(tol=1e-1)
    assert loose[-1] <= 1e-1 < min(loose[:-1])
    assert norms(tol=1e-9, options={"gtol": 1e-1}) == loose
    assert norms(tol=1e-9)[-1] <= 1e-9


def test_an_option_works_as_a_keyword_but_not_twice():
    assert conictr.minimize(rosen, START, maxiter=3.7).nit == 3
    with pytest.raises(TypeError, match="`maxiter` is given both"):
        conictr.minimize(rosen, START, maxiter=3, options={"maxiter": 4})


@both_doors
def test_an_unknown_option_warns_at_the_users_line(minimize):
    with pytest.warns(OptimizeWarning, match="Unknown solver options: ftl") as caught:
        assert minimize(rosen, START, options={"ftl": 1}).success
    assert caught[0].filename == __file__


@pytest.mark.parametrize("maxiter", [0, -1])
def test_no_iterations_return_the_start(maxiter):
    result = conictr.minimize(rosen, START, maxiter=maxiter)
    assert (result.status, result.nit, result.fun) == (1, 0, rosen(START))
    assert_array_equal(result.x, START)


def test_no_evaluations_are_made_without_a_budget():
    result = conictr.minimize(pytest.fail, START, maxfun=0)
    assert (result.reason, result.nfev) == (conictr.Reason.MAXFUN, 0)


def test_no_evaluation_begins_after_max_time(monkeypatch):
    fun = Recorded(rosen)
    monkeypatch.setattr(time, "monotonic", lambda: float(len(fun.values)))
    result = conictr.minimize(fun, START, max_time=6.5)
    assert (result.reason, result.status, result.nfev) == (conictr.Reason.MAX_TIME, 1, 7)
    assert result.fun == min(fun.values)


def test_return_all_lists_the_start_and_every_iterate():
    seen = []
    result = conictr.minimize(rosen, START, jac=rosen_der, return_all=True, callback=seen.append)
    assert_array_equal(result.allvecs, [START, *seen])


def test_the_radius_options_are_in_the_units_of_x():
    fun = Recorded(rosen)
    options = {"initial_trust_radius": 0.01, "max_trust_radius": 0.05, "return_all": True}
    result = conictr.minimize(fun, START, jac=rosen_der, **options)
    assert result.success
    assert np.linalg.norm(fun.points[1] - START) == pytest.approx(0.01)
    assert np.linalg.norm(np.diff(result.allvecs, axis=0), axis=1).max() == pytest.approx(0.05)


def test_disp_prints_a_summary(capsys):
    result = conictr.minimize(rosen, START, jac=rosen_der)
    assert capsys.readouterr().out == ""
    conictr.minimize(rosen, START, jac=rosen_der, disp=True)
    assert f"Function evaluations: {result.nfev}" in capsys.readouterr().out


@both_doors
def test_the_users_arrays_are_never_changed(minimize):
    x0, scale, inverse = START.copy(), np.ones(2), 1e-2 * np.eye(2)
    for array in (x0, scale, inverse):
        array.flags.writeable = False
    result = minimize(rosen, x0, jac=rosen_der, options={"x_scale": scale, "hess_inv0": inverse})
    assert result.success
    assert not np.shares_memory(result.x, x0)


@pytest.mark.parametrize("shape", [(2, 1), (1, 2)])
def test_values_of_size_one_and_column_gradients_work(shape):
    fun, jac = lambda x: np.array([[rosen(x)]]), lambda x: rosen_der(x).reshape(shape).tolist()
    assert_allclose(conictr.minimize(fun, START, jac=jac).x, 1, rtol=1e-5)


@both_doors
def test_a_scalar_start_and_gradient_work(minimize):
    assert_allclose(minimize(lambda x: (x - 2) ** 2, 0, jac=lambda x: 2 * (x[0] - 2)).x, [2])


@both_doors
@pytest.mark.parametrize("bounds", [Bounds(), [(None, None), (-np.inf, np.inf)]])
@pytest.mark.parametrize("constraints", [None, []])
def test_restrictions_that_restrict_nothing_are_accepted(minimize, bounds, constraints):
    assert minimize(rosen, START, bounds=bounds, constraints=constraints).success


@both_doors
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x0": []}, "`x0` is empty"),
        ({"x0": [1, np.nan]}, r"x0\[1\] is nan"),
        ({"x0": [1j, 1]}, "`x0` .* not complex"),
        ({"x0": ["1", "2"]}, "`x0` must be an array of real numbers"),
        ({"x0": [[1, 2]]}, "'x0' must only have one dimension"),
        ({"bounds": [(None, None), (1, 0)]}, r"`bounds` on x\[1\]"),
        ({"bounds": [(None, None)] * 3}, "`bounds` are for 3 variables"),
        ({"constraints": {"type": "eq", "fun": sum}}, "`constraints` are given"),
        ({"callback": 3}, "`callback` must be callable"),
        ({"tol": -1}, "`tol` must not be negative"),
        ({"options": {"gtol": "small"}}, "`gtol` must be a real number"),
        ({"options": {"maxiter": np.nan}}, "`maxiter` must be a number"),
        ({"options": {"x_scale": [1, 2, 3]}}, r"`x_scale` has shape \(3,\)"),
        ({"options": {"x_scale": [1, 0]}}, "`x_scale` must be positive"),
        ({"options": {"maxcor": 2.5}}, "`maxcor` must be a whole number"),
        ({"options": {"conic": "no"}}, "`conic` must be True or False"),
        ({"options": {"workers": 0}}, "`workers` must be"),
        ({"options": {"finite_diff_scheme": "5"}}, "`finite_diff_scheme` must be one of"),
        ({"options": {"initial_trust_radius": 2, "max_trust_radius": 1}}, "must not exceed"),
        ({"options": {"hess_inv0": np.eye(3)}}, r"`hess_inv0` has shape \(3, 3\)"),
        ({"options": {"hess_inv0": [[1, 2], [2, 1]]}}, "hess_inv0.* positive definite"),
        ({"options": {"model": "newton"}}, "`model` must be one of"),
        ({"options": {"radius_rule": object()}}, "follow conictr.RadiusRule"),
        ({"options": {"safeguard": conictr.FixedBeta}}, r"write FixedBeta\(\)"),
        ({"options": {"safeguard": conictr.FixedBeta(0.0)}}, r"beta in \(0, 1\)"),
    ],
)
def test_bad_input_is_named_before_any_evaluation(minimize, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        minimize(pytest.fail, **{"x0": START, **arguments})


@pytest.mark.parametrize(
    ("fun", "jac", "message"),
    [
        (lambda x: x, None, "must return a scalar value"),
        (lambda x: None, None, "It returned None"),
        (paired, None, "pass `jac=True`"),
        (rosen, True, r"must return \(value, gradient\)"),
        (lambda x: 1j, None, "must return a real value"),
        (rosen, lambda x: np.ones(3), r"shape \(3,\), but x has shape \(2,\)"),
        (rosen, lambda x: 1j * x, "`jac`.* not complex"),
        (rosen, lambda x: None, "`jac`.* is None"),
        (rosen, "exact", "`jac` must be callable"),
        (rosen, np.ones(2), "`jac` must be callable"),
        (None, None, "`fun` must be callable"),
    ],
)
def test_a_bad_function_is_named(fun, jac, message):
    with pytest.raises((ValueError, TypeError), match=message):
        conictr.minimize(fun, START, jac=jac)
