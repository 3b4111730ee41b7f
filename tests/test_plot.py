"""The pictures of a run."""

import io
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import rosen, rosen_der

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
