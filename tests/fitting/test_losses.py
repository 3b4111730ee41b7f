"""Robust fits, against SciPy's with an exact Jacobian and tight tolerances."""

import numpy as np
import pytest
import scipy.optimize

from conictr import curve_fit
from tests.fitting.curves import T, Y, assert_same_fit, decay, decay_jac

SPIKED = Y + np.isin(np.arange(T.size), [3, 17, 30]) * 2.0
NEAR = [2.4, 1.2, 0.6]


def welsch(z):
    """It does not vanish at zero, and loses its digits there."""
    return np.array([3 - np.exp(-z), np.exp(-z), -np.exp(-z)])


@pytest.mark.parametrize("jac", [None, decay_jac, "cs"])
@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan", welsch])
def test_a_robust_fit_and_its_covariance_are_scipys(loss, jac):
    given = {"loss": loss, "f_scale": 0.2, "sigma": 0.5 + T / 4, "method": "trf"}
    tight = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15, "jac": decay_jac}
    expected = scipy.optimize.curve_fit(decay, T, SPIKED, NEAR, **given, **tight)
    *found, info, _, _ = curve_fit(decay, T, SPIKED, NEAR, jac=jac, full_output=True, **given)
    assert_same_fit(found, expected, 3e-3)
    assert info["fvec"] == pytest.approx((decay(T, *found[0]) - SPIKED) / given["sigma"])


@pytest.mark.parametrize("loss", ["soft_l1", welsch])
def test_a_perfect_fit_keeps_its_digits(loss):
    popt, _ = curve_fit(decay, T, decay(T, 2.5, 1.3, 0.5), NEAR, loss=loss)
    assert popt == pytest.approx([2.5, 1.3, 0.5], rel=1e-9)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"loss": "tukey"}, "`loss` must be callable or one of"),
        ({"loss": np.sqrt}, r"`loss` returned the shape \(40,\)"),
        ({"loss": lambda z: -welsch(z)}, "least where the residual is zero"),
        ({"loss": "huber", "f_scale": 0}, "`f_scale`"),
    ],
)
def test_a_bad_loss_is_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        curve_fit(decay, T, Y, **keywords)
