"""`cov` and `robust_cov`, against their formulas and against statsmodels."""

import numpy as np
import pytest
import scipy.sparse

from conictr.terms import solver
from tests.terms import fits
from tests.terms.fits import BEST, CHOSEN, DESIGN, LEAST, jacobian, residuals, squares

both = pytest.mark.parametrize("given", [False, True], ids=["differences", "jacobian"])


def assert_near(matrix, expected):
    """To 0.1% of the deviations' products."""
    deviations = np.sqrt(np.diagonal(expected))
    assert np.abs((matrix - expected) / np.outer(deviations, deviations)).max() < 1e-3


@both
@pytest.mark.parametrize("model", ["auto", "bfgs"])
def test_squares_have_those_of_the_linearized_regression(model, given):
    api = pytest.importorskip("statsmodels.api")
    expected = api.OLS(residuals(BEST), jacobian(BEST)).fit()
    result = squares(jac=given and jacobian, measure_hessian=True, model=model)
    assert_near(result.cov, expected.cov_params())
    assert_near(result.robust_cov, expected.cov_HC0)
    assert_near(result.hess, 2.0 * jacobian(BEST).T @ jacobian(BEST))
    np.testing.assert_allclose(result.hess_inv @ result.hess, np.eye(3), atol=1e-9)


def test_those_of_squares_cost_no_call():
    assert squares(measure_hessian=True).nfev == squares().nfev


def test_a_jacobian_that_is_left_sparse_gives_them_too(monkeypatch):
    monkeypatch.setattr(solver, "MOST_DENSE", 0)
    result = squares(jac=lambda b: scipy.sparse.csr_array(jacobian(b)), measure_hessian=True)
    assert scipy.sparse.issparse(result.terms_jac)
    assert_near(result.cov, np.linalg.inv(jacobian(BEST).T @ jacobian(BEST)) * LEAST / 57)


@both
def test_a_likelihood_has_those_of_statsmodels(given):
    api = pytest.importorskip("statsmodels.api")
    model = api.Logit(CHOSEN, DESIGN)
    result = fits.likelihood(jac=given and fits.scores, measure_hessian=True)
    assert_near(result.cov, model.fit(disp=False).cov_params())
    assert_near(result.robust_cov, model.fit(disp=False, cov_type="HC0").cov_params())


@both
@pytest.mark.parametrize(
    ("merged", "named"),
    [(lambda b: [b[0] * b[3], b[1], b[2]], [0, 3]), (lambda b: b[:3], [3])],
    ids=["a product", "unused"],
)
def test_what_the_data_do_not_determine_is_inf_and_named(merged, named, given):
    def fun(b):
        return residuals(merged(b))

    result = squares(fun, np.ones(4), jac=given and fits.by_complex_step(fun), measure_hessian=True)
    assert result.success
    assert "determined by the data: " + ", ".join(f"x[{i}]" for i in named) in result.message
    for matrix in (result.cov, result.robust_cov):
        assert np.flatnonzero(np.isinf(matrix.diagonal())).tolist() == named
    expected = np.linalg.inv(jacobian(BEST).T @ jacobian(BEST)) * LEAST / 56
    assert_near(result.cov[1:3, 1:3], expected[1:, 1:])


def test_a_likelihood_names_them_too():
    result = fits.likelihood(lambda b: fits.logit(b[:3]), np.zeros(4), measure_hessian=True)
    assert "determined by the data: x[3]" in result.message
    assert np.isinf(result.robust_cov.diagonal()).tolist() == [False, False, False, True]


def test_a_variable_on_a_bound_has_no_variance():
    result = squares(bounds=[(0, 4), (0, 9), (0, 9)], measure_hessian=True)
    free = jacobian(result.x)[:, 1:]
    assert not result.cov[0].any()
    assert_near(result.cov[1:, 1:], np.linalg.inv(free.T @ free) * result.fun / 57)


def test_with_no_freedom_they_are_inf_and_after_a_failure_nan():
    assert np.isinf(squares(lambda b: residuals(b)[::20], measure_hessian=True).cov).all()
    assert np.isnan(squares(maxiter=1, measure_hessian=True).cov).all()
