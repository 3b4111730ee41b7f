"""Difference gradients: their accuracy, their cost and their options."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal

import conictr
from tests.modes import Recorded, rosenbrock, rosenbrock_gradient

START = np.array([-1.2, 1.0, 0.5])


@pytest.mark.parametrize(
    ("scheme", "calls", "error"), [("2-point", 4, 1e-6), ("3-point", 7, 1e-9), ("cs", 4, 1e-15)]
)
@pytest.mark.parametrize("units", [1.0, np.array([1e-9, 1.0, 1e9])])
def test_each_scheme_has_its_cost_and_accuracy_in_any_units(scheme, calls, error, units):
    result = conictr.minimize(lambda x: rosenbrock(x / units), START * units, jac=scheme, maxiter=0)
    assert (result.nfev, result.njev) == (calls, 1)
    assert_allclose(result.jac * units, rosenbrock_gradient(START), rtol=error)


def test_the_scheme_is_an_option_because_scipy_drops_the_string():
    options = {"finite_diff_scheme": "cs", "gtol": 1e-11}
    result = scipy.optimize.minimize(rosenbrock, START, method=conictr.method, options=options)
    assert np.abs(rosenbrock_gradient(result.x)).max() <= 1e-11


def test_the_complex_step_refuses_a_function_that_drops_it():
    with pytest.raises(ValueError, match="complex step needs `fun`"):
        conictr.minimize(lambda x: np.sum(np.abs(x) ** 2), START, jac="cs")


def test_forward_differences_serve_until_central_ones_give_the_verdict():
    counts = []

    def note(intermediate_result):
        counts.append(intermediate_result.nfev)

    result = conictr.minimize(rosenbrock, START, callback=note)
    assert np.median(np.diff(counts)) == 1 + START.size
    assert_allclose(result.jac, rosenbrock_gradient(result.x), atol=1e-7)


def test_no_gradient_is_paid_for_at_a_rejected_point():
    result = conictr.minimize(rosenbrock, START, maxiter=15)
    assert result.njev == 1 + result.nit
    assert result.nfev > result.njev * (1 + START.size), "the run must have had a rejection"


@pytest.mark.parametrize("scheme", ["2-point", "3-point"])
@pytest.mark.parametrize("side", [-1, 1])
def test_the_other_side_serves_at_the_edge_of_the_domain(scheme, side):
    def fun(x):
        return rosenbrock(x) if np.all(side * (x - START) >= 0) else np.nan

    result = conictr.minimize(fun, START, jac=scheme, maxiter=0)
    assert_allclose(result.jac, rosenbrock_gradient(START), rtol=1e-5)


def test_steps_lengthen_until_a_large_offset_hides_nothing():
    result = conictr.minimize(lambda x: 1e12 + rosenbrock(x), START, maxiter=0)
    assert_allclose(result.jac, rosenbrock_gradient(START), rtol=0.05)


@pytest.mark.parametrize(
    ("option", "steps"), [("eps", np.full(3, 1e-4)), ("finite_diff_rel_step", 1e-4 * np.abs(START))]
)
def test_the_users_steps_are_taken(option, steps):
    fun = Recorded(rosenbrock)
    conictr.minimize(fun, START, maxiter=0, **{option: 1e-4})
    assert_allclose(fun.points[1:] - START, np.diag(steps))


@pytest.mark.parametrize("maxfun", [None, 23])
def test_workers_give_the_same_run(maxfun):
    alone, sizes = conictr.minimize(rosenbrock, START, maxfun=maxfun), []
    with ThreadPoolExecutor(2) as pool:

        def counting_map(function, points):
            sizes.append(len(points))
            return pool.map(function, points)

        for workers in (counting_map, 2):
            result = conictr.minimize(rosenbrock, START, maxfun=maxfun, workers=workers)
            assert result.nfev == alone.nfev
            assert_array_equal(result.x, alone.x)
    assert sizes[0] == START.size
