"""`adapters.fmin`, against SciPy's default."""

from functools import partial

import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from numpy.testing import assert_allclose

from conictr.adapters import fmin
from tests.modes import Recorded


@pytest.mark.parametrize(
    ("name", "data", "title"),
    [
        ("genextreme", "nile", "volume"),
        ("t", "nile", "volume"),  # is least at infinity
        ("weibull_min", "nile", "volume"),
        ("weibull_min", "elnino", "DEC"),  # has a smooth minimum outside the support
        ("gamma", "strikes", "duration"),  # is unbounded at the support's edge
        ("triang", "engel", "income"),  # has kinks
    ],
)
def test_it_ends_as_low_as_the_default(name, data, title):
    sample = getattr(pytest.importorskip("statsmodels.api").datasets, data).load().data[title]
    family = getattr(scipy.stats, name)
    ours, default = family.fit(sample, optimizer=fmin), family.fit(sample)
    assert family.nnlf(ours, sample) <= family.nnlf(default, sample) + 1e-6


@pytest.mark.parametrize("options", [{}, {"floc": 0}, {"fa": 3}])
def test_a_large_sample_is_fitted_from_its_observations(options, monkeypatch):
    """Its sum is as large as a jump, so a run on that would be repeated by Nelder-Mead."""
    family, calls = scipy.stats.skewnorm, []
    sample, logpdf = family.rvs(3, 0, 20, size=10_000, random_state=0), family._logpdf
    monkeypatch.setattr(family, "_logpdf", lambda *given: calls.append(1) or logpdf(*given))
    default, many = family.fit(sample, optimizer=scipy.optimize.fmin, **options), len(calls)
    ours, few = family.fit(sample, optimizer=fmin, **options), len(calls) - many
    assert family.nnlf(ours, sample) <= family.nnlf(default, sample) + 1e-6
    assert few < 0.7 * many


@pytest.mark.parametrize("censored", [False, True])
def test_moments_and_censored_data_are_fitted_from_the_sum(censored):
    sample = scipy.stats.gumbel_r.rvs(5, 2, size=200, random_state=0)
    data = scipy.stats.CensoredData.right_censored(sample, sample > 8) if censored else sample
    fit = partial(scipy.stats.genlogistic.fit, data, fc=4, method="MLE" if censored else "MM")
    assert_allclose(fit(optimizer=fmin), fit(), atol=1e-3)


@pytest.mark.parametrize("options", [{}, {"floc": 0}])
def test_a_smooth_fit_takes_fewer_calls_than_the_default(options):
    sample = scipy.stats.skewnorm.rvs(3, size=200, random_state=0)

    def fit(optimizer):
        calls = []

        def counted(func, x0, **rest):
            return optimizer(lambda *args: calls.append(1) or func(*args), x0, **rest)

        return scipy.stats.skewnorm.fit(sample, optimizer=counted, **options), len(calls)

    (ours, few), (default, many) = fit(fmin), fit(scipy.optimize.fmin)
    assert_allclose(ours, default, atol=2e-3)
    assert few < many


def test_a_run_that_presses_on_an_edge_is_given_up_soon():
    ours, default = (Recorded(lambda x: x.sum() + 70978 * np.sum(x < 1)) for _ in range(2))
    fmin(ours, [2.0, 3.0])
    scipy.optimize.fmin(default, [2.0, 3.0], disp=0)
    assert len(default.points) < len(ours.points) < len(default.points) + 50


def test_an_error_is_raised_only_if_the_default_meets_it_too():
    def fragile(x):
        if abs(x[0] - 1.0) > 0.2:
            raise ValueError("too far")
        return 10.0 + (x[0] - 1.02) ** 2

    assert fmin(fragile, [1.0]) == pytest.approx(1.02, abs=1e-3)
    with pytest.raises(ValueError, match="too far"):
        fmin(fragile, [2.0])
