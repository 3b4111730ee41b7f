"""Bad terms and bad Jacobians get an error that names the cause."""

import numpy as np
import pytest
import scipy.sparse

import conictr
from tests.terms import fits
from tests.terms.fits import jacobian, residuals, squares


@pytest.mark.parametrize(
    ("fun", "jac", "words"),
    [
        (lambda b: np.sum(residuals(b) ** 2), None, "array of residuals.*Leave out the sum"),
        (lambda b: residuals(b)[: 60 if b[0] == 1.0 else 59], None, "60 terms at x0 and 59 now"),
        (lambda b: residuals(b) * 1j, None, "not complex.*real and the imaginary parts"),
        (lambda b: [], None, "at least one"),
        (lambda b: None, None, "must be an array of real numbers"),
        (lambda b: (residuals(b), jacobian(b)), None, "pass `jac=True`"),
        (residuals, lambda b: jacobian(b).T, r"\(3, 60\).*need \(60, 3\). Transpose"),
        (residuals, lambda b: residuals(b) @ jacobian(b), "not the gradient of their sum"),
        (residuals, lambda b: scipy.sparse.eye_array(3), r"shape \(3, 3\)"),
        (residuals, lambda b: scipy.sparse.csr_array(1j * jacobian(b)), "not complex"),
        (residuals, lambda b: None, "Jacobian .* is None"),
        (lambda b: residuals(b.real), "cs", "complex terms"),
    ],
)
def test_what_the_functions_return_is_checked(fun, jac, words):
    with pytest.raises(ValueError, match=words):
        squares(fun, jac=jac)


def test_an_unknown_kind_is_refused():
    with pytest.raises(ValueError, match=r"`terms` must be one of \('squares', 'likelihood'\)"):
        conictr.minimize(residuals, fits.ONES, terms=True)


def test_an_array_without_the_option_is_pointed_to_it():
    with pytest.raises(ValueError, match=r"(?s)must return a scalar value.*terms='squares'"):
        conictr.minimize(residuals, fits.ONES)


def test_nan_in_the_data_is_named():
    result = squares(lambda b: np.where(np.arange(60) == 7, np.nan, residuals(b)))
    assert result.reason is conictr.Reason.NOT_FINITE_AT_START
    assert "first is term 7, which is nan" in result.message


@pytest.mark.parametrize("outside", [np.nan, np.inf, np.full(60, np.nan)])
def test_terms_that_are_not_finite_mark_the_edge_of_the_domain(outside):
    fun = fits.Counted(lambda b: residuals(b) if b[1] < 1.98 else outside)
    result = squares(fun, [1.0, 1.98 - 1e-9, 1.0])
    assert any(b[1] >= 1.98 for b in fun.points)
    assert result.success
    assert result.fun == pytest.approx(fits.LEAST, rel=1e-7)


def test_terms_may_be_a_list_or_an_image_and_a_buffer_that_is_used_again():
    buffer, expected = np.empty(60), squares(jac=jacobian).x

    def image(b):
        buffer[:] = residuals(b)
        return buffer.reshape(6, 10)

    shaped = squares(image, jac=lambda b: jacobian(b).reshape(6, 10, 3))
    listed = squares(lambda b: residuals(b).tolist(), jac=lambda b: jacobian(b).tolist())
    np.testing.assert_array_equal([shaped.x, listed.x], [expected, expected])
