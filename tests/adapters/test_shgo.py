"""The local method for shgo."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import conictr
from tests.modes import Recorded
from tests.test_callers import gradients, wells


def search(fun, box, jac=None, **options):
    local = {"method": conictr.shgo_method, "jac": jac}
    return scipy.optimize.shgo(fun, box, minimizer_kwargs=local, **options)


@gradients
def test_it_finds_every_minimum(jac):
    result = search(wells, [(-4, 5), (-4, 5)], jac, n=64, sampling_method="sobol")
    assert_allclose(result.x, -2.903534, rtol=1e-5)
    assert len(np.unique(result.xl.round(3), axis=0)) == 4


@pytest.mark.parametrize("sampling", ["sobol", "simplicial"])
def test_it_keeps_to_the_box_and_lands_on_it(sampling):
    fun = Recorded(wells)
    result = search(fun, [(-2, 0), (-4, 0)], n=32, iters=2, sampling_method=sampling)
    assert result.x[0] == -2
    assert result.x[1] == pytest.approx(-2.903534, rel=1e-5)
    assert np.all((np.array(fun.points) >= [-2, -4]) & (np.array(fun.points) <= 0))


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_it_keeps_to_the_basin_of_its_start_in_any_units(unit):
    result = conictr.shgo_method(
        lambda x: wells(x / unit), [4.9 * unit], bounds=[(-4 * unit, 5 * unit)]
    )
    assert result.x / unit == pytest.approx(2.746803, rel=1e-5)


def test_it_takes_open_and_equal_bounds_and_leaves_the_hessian_alone():
    seen = []
    result = conictr.shgo_method(
        wells,
        [2.0, -2.0, 1.0],
        bounds=[(0, 1e50), (None, None), (1, 1)],
        hess=lambda x: 1 / 0,
        callback=lambda intermediate_result: seen.append(intermediate_result),
    )
    assert_allclose([result.x, seen[-1]], [[2.746803, -2.903534, 1]] * 2, rtol=1e-5)
