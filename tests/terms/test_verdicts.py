"""No test on a Jacobian that is singular, stale, noisy or wrong ends a run in success."""

import numpy as np
import pytest

import conictr
from benchmarks.commands.spoilt import attempt
from benchmarks.problems.terms import spoilt
from tests.terms import fits
from tests.terms.fits import LEAST, T, Y, residuals, squares

both = pytest.mark.parametrize("given", [False, True], ids=["differences", "jacobian"])
MAY_FAIL = (spoilt.wrong_jacobian, spoilt.wild_start, spoilt.nearly_redundant)
WAYS = [(family, way) for family, ways in spoilt.SPOILERS.items() for way in ways]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("family", "way"), WAYS, ids=lambda v: getattr(v, "__name__", v))
def test_a_success_on_a_spoilt_fit_is_true(family, way):
    for case in spoilt.load(family, way, [7])[:2]:
        result, gain = attempt(case, given=case.jac is not None, summed=False)
        assert gain <= 1.0
        assert result.success or way in MAY_FAIL


@pytest.mark.parametrize(
    "spoil",
    [lambda y: y.astype(np.float32), lambda y: y.round(3), lambda y: y.round(6)],
    ids=["float32", "3 decimals", "6 decimals"],
)
def test_a_rounded_curve_is_fitted_and_does_not_end_at_its_start(spoil):
    result = squares(lambda b: spoil(fits.curve(b)) - Y)
    assert result.success
    assert residuals(result.x) @ residuals(result.x) < LEAST * (1.0 + 1e-3)


@both
def test_a_summit_with_a_regular_jacobian_is_left(given):
    def summit(b):
        return np.array([b[0], 1.0 - b[0] ** 2])

    result = squares(summit, [0.0], jac=given and fits.by_complex_step(summit))
    assert result.success
    assert result.fun == pytest.approx(0.75)


@both
def test_a_column_that_vanishes_on_a_bound_is_no_evidence(given):
    data = 0.05 + 0.04 * np.sin(np.arange(20.0))

    def pooled(b):
        variance = 0.02**2 + b[1] ** 2
        return 0.5 * (np.log(variance) + (data - b[0]) ** 2 / variance)

    jac = given and fits.by_complex_step(pooled)
    result = fits.likelihood(pooled, [0.0, 1.0], jac=jac, bounds=[(None, None), (0.0, None)])
    assert result.fun == pytest.approx(10.0 * (np.log(data.var()) + 1.0), abs=1e-6)


@both
def test_a_peak_far_from_the_data_is_no_answer(given):
    def peak(b):
        return b[0] * np.exp(-(((T - b[1]) / b[2]) ** 2)) - np.exp(-((T - 5.0) ** 2))

    result = squares(peak, [1.0, 18.0, 1.0], jac=given and fits.by_complex_step(peak))
    assert not result.success or result.fun < 1e-10


@both
def test_separated_data_are_no_success(given):
    def separated(b):
        return np.log(1.0 + np.exp(-np.sign(T - 6.1) * (b[0] + b[1] * T)))

    result = fits.likelihood(separated, [0.0, 0.0], jac=given and fits.by_complex_step(separated))
    assert result.reason is conictr.Reason.UNBOUNDED


def test_a_wrong_jacobian_is_reported():
    result = squares(jac=lambda b: fits.jacobian(b) * np.column_stack([T**0, 1.0 + T, T**0]))
    assert result.reason is conictr.Reason.GRADIENT_MISMATCH


def test_a_given_jacobian_is_taken_at_the_answer():
    jac = fits.Counted(fits.jacobian)
    result = squares(x0=[9.0, 0.3, 0.1], jac=jac)
    assert len(jac.points) == result.njev < result.nit
    np.testing.assert_array_equal(jac.points[-1], result.x)
