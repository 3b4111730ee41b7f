"""`curve_fit` gives SciPy's answers where those are right, and right ones where they are not."""

import math
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import OptimizeWarning

from conictr import curve_fit
from tests.fitting.curves import NOISE, START, T, Y, assert_same_fit, decay, decay_jac, peak

TIGHT = {"ftol": 1e-14, "xtol": 1e-14}
EXACT = scipy.optimize.curve_fit(decay, T, Y, jac=decay_jac, **TIGHT)
PEAK = peak(T, 2, 1.8, 0.4) + 0.02 * NOISE


def counted(model):
    def watched(t, *p):
        watched.points.append(p)
        return model(t, *p)

    watched.points = []
    return watched


@pytest.mark.parametrize("absolute_sigma", [False, True])
@pytest.mark.parametrize("jac", [None, decay_jac])
@pytest.mark.parametrize("sigma", [None, 0.3, 1 + T, 0.5 ** np.abs(10 * (T - T[:, None]))])
def test_it_agrees_with_scipy_under_each_kind_of_sigma(sigma, jac, absolute_sigma):
    given = {"sigma": sigma, "absolute_sigma": absolute_sigma}
    expected = scipy.optimize.curve_fit(decay, T, Y, **given, **TIGHT)
    assert_same_fit(curve_fit(decay, T, Y, jac=jac, **given), expected)


@pytest.mark.parametrize(
    "keywords",
    [
        {"maxfev": 0, "gtol": 0.0, "factor": 10, "diag": [1, 2, 3], "epsfcn": None},
        {"ftol": 1e-6, "xtol": 1e-6, "epsfcn": 1e-12},
        {"jac": lambda *given: decay_jac(*given).T, "col_deriv": 1},
        {"method": "trf", "x_scale": "jac", "diff_step": 1e-6, "max_nfev": 30, "gtol": None},
        {"method": "dogbox", "x_scale": [1, 2, 3], "tr_solver": "exact", "tr_options": {}},
        {"method": "trf", "jac": lambda *given: sparse.csr_array(decay_jac(*given))},
        {"method": "trf", "jac": "cs", "loss": "linear", "f_scale": 2.0, "verbose": 0},
        {"bounds": scipy.optimize.Bounds(0, 10), "jac": "3-point", "workers": map},
    ],
)
def test_scipys_keywords_are_accepted(keywords):
    assert_same_fit(curve_fit(decay, T, Y, **keywords), EXACT)


def test_a_tight_tolerance_buys_more_digits():
    assert_allclose(curve_fit(decay, T, Y, jac=decay_jac, ftol=1e-15)[0], EXACT[0], rtol=1e-8)


def test_full_output_counts_every_call_and_factorizes_the_jacobian():
    model = counted(decay)
    popt, _, info, _, ier = curve_fit(model, T, Y, START, sigma=2.0, full_output=True)
    assert (info["nfev"], ier) == (len(model.points), 1)
    assert_allclose(info["fvec"], (decay(T, *popt) - Y) / 2, atol=1e-14)
    upper, jac = np.triu(info["fjac"].T[:3]), decay_jac(T, *popt)[:, info["ipvt"]] / 2
    assert_allclose(upper.T @ upper, jac.T @ jac, rtol=1e-3)


def test_a_limit_on_calls_is_kept_and_named():
    model = counted(decay)
    with pytest.raises(RuntimeError, match=r"^Optimal parameters not found: .*maxfev"):
        curve_fit(model, T, Y, START, maxfev=6)
    assert len(model.points) <= 6


def test_a_callback_sees_the_iterates_and_can_stop_the_fit():
    seen = []

    def stop(intermediate_result):
        seen.append(intermediate_result)
        raise StopIteration

    with pytest.raises(RuntimeError, match="StopIteration"):
        curve_fit(decay, T, Y, method="trf", callback=stop)
    assert_allclose(seen[0].fun, decay(T, *seen[0].x) - Y)
    assert seen[0].cost == pytest.approx(seen[0].fun @ seen[0].fun / 2)


def test_workers_give_the_same_fit():
    with ThreadPoolExecutor(2) as pool:
        shared = curve_fit(decay, T, Y, loss="huber", f_scale=0.05, workers=pool.map)
    assert_same_fit(shared, curve_fit(decay, T, Y, loss="huber", f_scale=0.05), 1e-12)


def test_the_model_is_kept_off_the_bounds_as_scipy_keeps_it():
    def line(t, a, b):
        return (2 + a) * t + b + 0 * math.log(a * (1 - b))

    popt, _ = curve_fit(line, T, T + 3, [1, 0], bounds=([0, -9], [9, 1]))
    assert_allclose(popt, [0, 1], atol=1e-12)


def test_equal_bounds_fix_a_parameter():
    popt, pcov = curve_fit(decay, T, Y, bounds=([0, 0, 0.5], [9, 9, 0.5]))
    expected = scipy.optimize.curve_fit(lambda t, a, k: decay(t, a, k, 0.5), T, Y, **TIGHT)
    assert_same_fit((popt[:2], pcov[:2, :2]), expected)
    assert (popt[2], *pcov[2]) == (0.5, 0, 0, 0)


# What SciPy's users report


@pytest.mark.parametrize(
    "model",
    [
        lambda t, *p: decay(np.float32(t), *np.float32(p)),
        lambda t, *p: decay(t, *p).astype(np.float32),
        lambda t, *p: decay(t, *p).round(4),
        lambda t, *p: decay(t, *np.round(p, 5)),
    ],
    ids=["float32", "float32 values", "rounded values", "rounded parameters"],
)
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, 10)])
def test_a_model_of_low_precision_is_fitted(model, bounds):
    assert_same_fit(curve_fit(model, T, Y, START, bounds=bounds), EXACT, 0.2)


@pytest.mark.parametrize("level", [[], [0.0]])
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (-1e3, 1e3)])
@pytest.mark.parametrize("centre", [8.0, 100.0])
def test_a_peak_far_from_the_data_is_fitted_or_is_an_error_that_says_so(centre, bounds, level):
    try:
        ending = curve_fit(peak, T, PEAK, [1, centre, 0.3, *level], bounds=bounds)[0][1]
    except RuntimeError as error:
        ending = str(error)
    assert "flat" in ending if isinstance(ending, str) else abs(ending - 1.8) < 0.01


@pytest.mark.parametrize("p0", [[0, 0, 0], [1e-12, 1e-12, 1e-12], [10, 10, 10], [1e-300, 1, 0]])
def test_a_start_on_or_near_a_bound_does_not_stall(p0):
    model = counted(decay)
    assert_same_fit(curve_fit(model, T, Y, p0, bounds=(0, 10)), EXACT)
    assert 0 <= np.min(model.points) <= np.max(model.points) <= 10


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, np.inf)])
@pytest.mark.parametrize(("size", "time"), [(1e-12, 1), (1e12, 1), (1e9, 1e9), (1e-15, 1e-9)])
def test_units_change_nothing(size, time, bounds):
    units = np.array([size, 1 / time, size])
    popt, pcov = curve_fit(decay, time * T, size * Y, units, bounds=bounds)
    assert_same_fit((popt / units, pcov / np.outer(units, units)), EXACT)


def test_a_tiny_height_is_found_from_its_bound_of_zero():
    popt, _ = curve_fit(
        lambda t, a, k, c: decay(t, 1e20 * a, k, c), T, Y, [0, 1, 1], bounds=(0, np.inf)
    )
    assert_allclose(popt * [1e20, 1, 1], EXACT[0], rtol=1e-4)


@pytest.mark.parametrize("size", [1e-12, 1e12])
def test_data_of_any_size_are_fitted_from_the_default_start(size):
    assert_allclose(curve_fit(decay, T, size * Y)[0] / [size, 1, size], EXACT[0], rtol=1e-4)


@pytest.mark.parametrize(
    ("model", "lost", "names"),
    [
        (lambda t, a, k, c, spare: decay(t, a, k, c), [3], r"`spare` \(p\[3\]\)"),
        (lambda t, a, k, c, gain: decay(t, a * gain, k, c), [0, 3], r"`a` .*`gain`"),
        (lambda t, a, k, c, delay: decay(t - delay, a, k, c), [0, 3], r"`a` .*`delay`"),
        (lambda t, *p: decay(t, p[0], p[1], p[2] + p[3]), [2, 3], r"p\[2\], p\[3\]"),
    ],
)
def test_a_parameter_that_the_data_do_not_determine_is_infinite_and_named(model, lost, names):
    with pytest.warns(OptimizeWarning, match=f"^Covariance of the .*{names}"):
        popt, pcov = curve_fit(model, T, Y, [1, 1, 1, 1], bounds=(-9, 9))
    assert_allclose(model(T, *popt), decay(T, *EXACT[0]), atol=1e-4)
    assert np.flatnonzero(np.isinf(np.diag(pcov))).tolist() == lost
    assert pcov[1, 1] == pytest.approx(EXACT[1][1, 1], rel=0.03)  # m − n differs by one


def test_a_peak_that_the_data_lack_has_no_place_and_is_no_failure():
    dip = 1 - 0.1 * np.cos(np.pi * (T - 2) / 2)
    with pytest.warns(OptimizeWarning, match="`centre`.*`width`"):
        popt, _ = curve_fit(
            peak, T, dip, [1, 2, 0.3, 1], bounds=([0, 1.5, 0.1, 0], [9, 2.5, 0.5, 9])
        )
    assert_allclose(popt[[0, 3]], [0, dip.mean()], atol=1e-6)


def test_a_model_that_is_not_finite_at_the_start_is_an_error():
    with pytest.raises(RuntimeError, match=r"NaN.* at `p0`"):
        curve_fit(lambda t, a: np.where(t > a, t, np.nan), T, Y)


def test_a_fit_that_only_creeps_along_a_valley_ends_by_ftol():
    """A line is the limit of these logarithms, which no finite parameters reach."""
    t = np.arange(30.0)
    line = 2 + 0.05 * t + 1e-3 * (t - 15) ** 2
    with warnings.catch_warnings(action="ignore"):
        _, _, info, message, _ = curve_fit(
            lambda t, a, b, c: a * np.log(t + b) + c, t, line, ftol=1e-4, full_output=True
        )
    least = np.sum((np.polyval(np.polyfit(t, line, 1), t) - line) ** 2)
    assert "creeping" in message
    assert least < info["fvec"] @ info["fvec"] < 1.1 * least


@pytest.mark.parametrize("step", np.geomspace(2e-6, 3e-4, 8))
def test_a_sum_of_rounded_terms_is_noisy_and_not_rough(step):
    found = curve_fit(lambda t, *p: step * np.round(decay(t, *p) / step), T, Y, START)
    assert np.all(np.abs(found[0] - EXACT[0]) < 0.3 * np.sqrt(np.diag(EXACT[1])))


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, np.inf)])
@pytest.mark.parametrize(
    ("model", "level"), [(decay, 0.0), (decay, 7.3), (lambda t, a, b: a * t / (b + t), 0.0)]
)
def test_blank_data_get_a_perfect_fit(model, level, bounds):
    with warnings.catch_warnings(action="ignore"):
        popt, _, info, _, _ = curve_fit(model, T, level + 0 * T, bounds=bounds, full_output=True)
    assert_allclose(model(T, *popt), level, atol=1e-12)
    assert info["nfev"] < 500
