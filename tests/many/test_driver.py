"""The compiled loop reports what the loop in Python does."""

import numba
import numpy as np

from conictr import minimize_many


@numba.njit
def rippled_bowl(x, height):
    return x @ x + height * np.sin(1e12 * (x[0] + 2 * x[1])), 2 * x


def test_a_row_that_fails_after_its_hessian_is_measured_reports_none():
    starts = np.random.default_rng(0).uniform(0.5, 3, (6, 2))
    heights = np.array([0.3, 0.0] * 3)  # in so much noise, no minimizer is confirmed
    options = {"row_args": (heights,), "jac": True, "measure_hessian": True}
    result = minimize_many(rippled_bowl, starts, **options)
    assert result.compiled
    np.testing.assert_array_equal(result.success, heights == 0)
    for matrices in result.hess, result.hess_inv:
        assert np.isnan(matrices[~result.success]).all()
        assert np.isfinite(matrices[result.success]).all()
