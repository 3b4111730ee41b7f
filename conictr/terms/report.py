"""What terms add to a result: the arrays at x, the covariances, and their notes."""

import dataclasses
import math

import numpy as np

from conictr._jit import Array
from conictr.checks.outcome import Verdict
from conictr.engine.sizes import size
from conictr.engine.state import Run, X
from conictr.terms import covariance, ending
from conictr.terms.jacobian import follow_poles
from conictr.terms.state import (
    ANCHOR_TERMS,
    BEST_TERMS,
    CENTRE_TERMS,
    TRIAL_TERMS,
    Fit,
    centre_slot,
    value_of,
)
from conictr.view import has_poles, stretches


def terms_at(fit: Fit, value: float, at_centre: bool) -> Array | None:
    """Return the terms that have this sum, if the run has them still."""
    rows = (CENTRE_TERMS, TRIAL_TERMS, BEST_TERMS, ANCHOR_TERMS)
    for row in rows if at_centre else rows[1:] + rows[:1]:
        found = value_of(bool(fit.record[0]["squares"]), fit.terms[row])
        if found == value or (math.isnan(found) and math.isnan(value)):
            return fit.terms[row]
    return None


def not_finite(terms: Array) -> str:
    """Return a sentence on the terms that are not finite at x0, if any are not."""
    bad = np.flatnonzero(~np.isfinite(terms))
    if not bad.size:
        return ""
    return (
        f" {bad.size:,} of the {terms.size:,} terms are not, and the first is term {bad[0]}, which "
        f"is {terms[bad[0]]}. Check the data for NaN too."
    )


@np.errstate(all="ignore")
def measure(run: Run, fit: Fit, verdict: Verdict) -> tuple[Verdict, dict[str, Array]]:
    """Return a success with its Hessian, and the covariances. `fit` has the answer's Jacobian."""
    own, n = fit.record[0], run.vectors.shape[1]
    if has_poles(run):
        follow_poles(run, fit)
    columns, outer = fit.jacobians[centre_slot(own)], np.empty((n, n))
    undetermined = verdict.flat
    if not own["squares"]:
        assert verdict.matrices is not None
        inverse = np.nan_to_num(verdict.matrices[0], nan=0.0, posinf=0.0)
    elif own["seeded"] and ending.is_plain(run, fit):
        inverse, hessian, undetermined = np.empty((n, n)), np.empty((n, n)), None
        covariance.invert_seed(run, fit, inverse, hessian)
    else:
        sizes = np.array([size(run.vectors, i) for i in range(n)])
        errors = covariance.column_errors(run, fit, columns, sizes)
        inverse, hessian, undetermined = covariance.invert_columns(run, columns, errors)
        if verdict.running is not None:
            undetermined |= verdict.running
    covariance.outer_gradients(fit, outer)
    plain = np.empty((n, n))
    covariance.sandwich(inverse, covariance.variance_factor(run, fit), plain, outer)
    if own["squares"]:
        matrices = covariance.mark(inverse, undetermined), hessian
        verdict = dataclasses.replace(verdict, matrices=matrices, flat=undetermined)
    both = np.outer(*[stretches(run, run.vectors[X])] * 2) if has_poles(run) else 1.0
    return verdict, {
        "cov": covariance.mark(plain * both, undetermined),
        "robust_cov": covariance.mark(outer * both, undetermined),
    }
