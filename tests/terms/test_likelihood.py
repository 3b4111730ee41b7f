"""Likelihoods: the answer and its price, and terms whose outer product is no guide."""

import numpy as np
import pytest

import conictr
from benchmarks import term_runs
from benchmarks.outcomes import Outcome
from benchmarks.problems.terms import likelihoods
from tests.terms import fits
from tests.terms.fits import BEST_LOGIT, DESIGN, LEAST_LOGIT, likelihood, logit, scores

both = pytest.mark.parametrize("given", [False, True], ids=["differences", "scores"])
SIGNS = (-1.0) ** np.arange(300)
# Each maps the terms, or their scores, to others with the same sum.
REGROUPED = {
    "one term": lambda t: t.sum(axis=0, keepdims=True),
    "fewer terms than variables": lambda t: t.reshape(2, 150, *t.shape[1:]).sum(axis=1),
    "equal terms": lambda t: np.broadcast_to(t.mean(axis=0), t.shape),
}


@both
@pytest.mark.parametrize("unit", [1.0, 1.0 / 300, 1e-9, 1e6])
def test_raw_covariates_are_fitted_in_any_unit_of_the_terms(unit, given):
    result = likelihood(lambda b: unit * logit(b), jac=given and (lambda b: unit * scores(b)))
    assert result.reason is conictr.Reason.CONVERGED
    assert logit(result.x).sum() - LEAST_LOGIT < 2e-7
    assert result.fun == pytest.approx(result.terms.sum(), rel=1e-14)
    assert result.njev <= 9


@pytest.mark.parametrize(("given", "most"), [(False, 0.7), (True, 0.8)])
def test_the_likelihoods_cost_less_than_by_lbfgsb(given, most):
    cases = [fit for fit in likelihoods.load([0], "scaled") if "/200/" in fit.name]
    ours, theirs = (
        [term_runs.attempt(fit, solver, given) for fit in cases]
        for solver in ("conictr", "L-BFGS-B")
    )
    assert {run.outcome for run in ours} == {Outcome.RIGHT}
    assert term_runs.ratio(ours, theirs) <= most


@both
@pytest.mark.parametrize("name", REGROUPED)
def test_terms_with_a_singular_outer_product_give_the_answer(name, given):
    group = REGROUPED[name]
    result = likelihood(lambda b: group(logit(b)), jac=given and (lambda b: group(scores(b))))
    assert result.success
    assert result.fun - LEAST_LOGIT < 1e-6


@both
def test_slopes_that_cancel_do_not_pass_the_score_test(given):
    tilt = np.outer(SIGNS, [0.0, 1e6, 0.0])
    result = likelihood(lambda b: logit(b) + tilt @ b, jac=given and (lambda b: scores(b) + tilt))
    assert result.success
    assert logit(result.x).sum() - LEAST_LOGIT < 1e-5


@pytest.mark.parametrize("weight", [1.0, 1e4])
def test_a_prior_may_be_one_more_term(weight):
    def with_prior(b):
        return np.append(logit(b), weight * (b[0] - 2.0) ** 2)

    b = fits.ZEROS
    for _ in range(30):
        p = 1.0 / (1.0 + np.exp(-DESIGN @ b))
        hessian = DESIGN.T * (p * (1.0 - p)) @ DESIGN + np.diag([2.0 * weight, 0.0, 0.0])
        pull = np.array([2.0 * weight * (b[0] - 2.0), 0.0, 0.0])
        b = b - np.linalg.solve(hessian, scores(b).sum(axis=0) + pull)
    result = likelihood(with_prior)
    assert result.success
    assert abs(result.fun - with_prior(b).sum()) < 1e-6


def test_squared_residuals_passed_as_a_likelihood_give_the_least_squares():
    result = likelihood(lambda b: fits.residuals(b) ** 2, fits.ONES)
    assert result.success
    assert result.fun == pytest.approx(fits.LEAST, rel=1e-6)


@both
def test_a_start_far_out_in_the_tails_reaches_the_answer(given):
    data = 1e6 + 3e4 * np.sin(np.arange(200.0))

    def normal(b):
        return b[1] + 0.5 * ((data - b[0]) / np.exp(b[1])) ** 2

    result = likelihood(normal, [0.0, 0.0], jac=given and fits.by_complex_step(normal))
    assert result.success
    np.testing.assert_allclose(result.x, [data.mean(), np.log(data.std())], rtol=1e-5)


def test_a_bound_holds_its_variable():
    result = likelihood(bounds=[(None, None), (None, 0.5 * BEST_LOGIT[1]), (None, None)])
    assert result.success
    assert result.active_mask.tolist() == [0, 1, 0]
    errors = np.linalg.norm(scores(result.x), axis=0)
    assert np.abs(scores(result.x).sum(axis=0) / errors)[[0, 2]].max() < 1e-3
