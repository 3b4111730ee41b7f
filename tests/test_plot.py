"""The pictures of a run."""

import io
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import Bounds, rosen, rosen_der

from conictr import minimize, plot


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.savefig(io.BytesIO(), format="png")


def run(x0=(-1.2, 1.0), **options):
    return minimize(rosen, x0, jac=rosen_der, history=True, **options)


def test_convergence_draws_the_history(ax):
    result = run()
    assert plot.convergence(result, against="nit", ax=ax) is ax
    curves = {line.get_label(): line for line in ax.lines}
    np.testing.assert_array_equal(curves["trust radius"].get_xdata(), result.history["nit"])
    np.testing.assert_array_equal(curves["trust radius"].get_ydata(), result.history["radius"])


def test_each_step_of_the_path_lies_in_the_region_that_is_drawn(ax):
    result = run(x_scale=[0.5, 2.0], return_all=True)
    plot.path(result, lambda x, floor: (np.log(rosen(x) - floor), None), args=0.5, ax=ax)
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), result.allvecs)
    assert ax.collections  # the contours, though the function is undefined in places
    for region, end in zip(ax.patches, result.allvecs[1:], strict=True):
        assert region.height == pytest.approx(4 * region.width)
        assert np.hypot(*(end - region.center) / [region.width, region.height]) <= 0.5 + 1e-9


@pytest.mark.parametrize("draw", [plot.convergence, plot.path])
def test_a_run_that_starts_at_the_answer_can_be_drawn(draw, ax):
    assert draw(run([1.0, 1.0]), ax=ax).lines


def test_what_cannot_be_drawn_is_explained(monkeypatch):
    with pytest.raises(ValueError, match="history=True"):
        plot.convergence(minimize(rosen, [-1.2, 1.0]))
    with pytest.raises(ValueError, match="two variables"):
        plot.path(run([0.0, 0.0, 0.0]))
    with pytest.raises(ValueError, match="`against`"):
        plot.convergence(run(), against="time")
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"conictr\[plot\]"):
        plot.convergence(run())


@pytest.mark.parametrize("pair", [list, tuple, lambda pair: np.array(pair, dtype=object)])
def test_contours_take_every_pair_that_minimize_takes(pair, ax):
    def fun(x):
        return pair([x @ x, 2.0 * x])

    plot.path(minimize(fun, [1.0, 2.0], jac=True, history=True), fun, ax=ax)
    assert ax.collections


@pytest.mark.parametrize(
    "values", [[1e308, 0.0, -1e308], [1e299, 1.0, 0.0], [1e250, 1e-250, 0.0], [1e101, 1e-320, 0.0]]
)
def test_huge_values_are_drawn(values, ax):
    result = run(maxiter=2)
    result.history["fun"] = np.array(values)
    bottom, top = plot.convergence(result, ax=ax).get_ylim()
    assert bottom < result.history["radius"].min()
    assert top > min(values[0], 1e300)


@pytest.mark.parametrize(
    ("lower", "upper"), [([-1.3, -np.inf], [1.1, 1.05]), ([-np.inf, -np.inf], [1.1, np.inf])]
)
def test_the_box_is_drawn_and_the_objective_is_not_called_outside_it(lower, upper, ax):
    result, points = run(bounds=Bounds(lower, upper)), []
    plot.path(result, lambda x: points.append(x) or x @ x, ax=ax)
    assert ((lower <= np.array(points)) & (np.array(points) <= upper)).all()
    assert np.max(points, axis=0)[0] == 1.1
    (outline,) = (line.get_xydata() for line in ax.lines if line.get_label() == "bounds")
    assert outline[:, 0].max() == 1.1 < ax.get_xlim()[1]
    assert outline[:, 1].min() < ax.get_ylim()[0]  # no side is seen where there is no bound
