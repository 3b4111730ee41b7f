"""The fits with terms are what they claim to be, and their judge tells the outcomes apart."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds

from benchmarks.outcomes import Outcome
from benchmarks.problems.terms import Fit, curves, likelihoods
from benchmarks.term_runs import attempt, judge

FITS = [curve.fit() for curve in curves.load([0], "near")]
FITS += [likelihoods.draw(family, 200, 0, "scaled") for family in likelihoods.FAMILIES]


def test_every_jacobian_agrees_with_central_differences():
    for fit in FITS:
        x = fit.truth
        steps = np.diag(1e-6 * (x if fit.kind == "squares" else np.ones(x.size)))
        found = np.array([(fit.terms(x + h) - fit.terms(x - h)) / (2 * h.sum()) for h in steps])
        error = np.linalg.norm(fit.jac(x).T - found, axis=1) / np.linalg.norm(found, axis=1)
        assert error.max() < 1e-6, fit.name


def test_every_likelihood_is_that_of_its_data():
    """Then the score statistic at the truth is χ² with n degrees of freedom."""
    for family in likelihoods.FAMILIES:
        fit = likelihoods.draw(family, 1000, 0, "raw", bounded=True)
        basis = np.linalg.qr(fit.jac(fit.truth)).Q
        assert np.sum(basis.sum(axis=0) ** 2) < 15 + 2 * fit.x0.size, family


def test_a_raw_likelihood_is_the_scaled_one_in_other_units():
    scaled, raw = (likelihoods.draw("tobit", 200, 3, units) for units in likelihoods.UNITS)
    assert raw.polished(raw.truth) == pytest.approx(scaled.polished(scaled.truth), abs=1e-6)
    assert np.linalg.cond(raw.jac(raw.truth)) > 1e4 * np.linalg.cond(scaled.jac(scaled.truth))


@pytest.mark.parametrize(
    ("x", "success", "outcome"),
    [
        (1.0, True, Outcome.RIGHT),
        (1.0, False, Outcome.FALSE_FAILURE),
        (1.1, True, Outcome.FALSE_SUCCESS),
        (1.1, False, Outcome.HONEST_FAILURE),
        (-0.5, True, Outcome.ELSEWHERE),
    ],
)
@pytest.mark.parametrize("kind", ["squares", "likelihood"])
def test_the_judge_tells_a_false_success_from_another_minimizer(kind, x, success, outcome):
    def residuals(x):  # least at 1, and the bound at −0.5 holds a minimizer too
        return np.array([x[0] ** 2 - 1, 0.1 * (x[0] - 1), 1 + 0 * x[0]])

    terms = residuals if kind == "squares" else lambda x: residuals(x) ** 2
    fit = Fit(f"wells/{kind}", kind, terms, np.array([2.0]), np.array([0.9]), Bounds(-0.5, 3))
    assert judge(fit, np.array([x]), success) is outcome


def test_a_run_is_charged_every_call_that_it_makes():
    points = []
    decay = FITS[0]
    watched = replace(decay, terms=lambda x: points.append(x) or decay.terms(x))
    attempt(decay, "leastsq", False)  # so that the judge remembers the least sum
    run = attempt(watched, "conictr-sum", False)
    assert run.outcome is Outcome.RIGHT
    assert run.calls == len(points) - 1  # the judge looks at the answer
