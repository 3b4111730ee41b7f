"""Regressions of choices, counts and censored amounts. Some keep their covariates' own units."""

import numpy as np
from numpy.random import Generator
from scipy.special import log_ndtr, loggamma

from ..analytic import Analytic, log_sum_exp, softplus
from ..family import Instance
from ..problem import Array
from .data import columns, labelled, standardized, with_intercept


def _weights(rng: Generator, X: Array) -> Array:
    """A guess at the weights that gives scores of about 0.5."""
    return rng.normal(0, 0.5, X.shape[1]) / np.sqrt(np.mean(X**2, axis=0) * X.shape[1])


def probit(rng: Generator) -> Instance:
    """The vote in the 1996 American election study, on covariates as they come."""
    vote, *rest = columns("anes96", "vote logpopul TVnews selfLR ClinLR DoleLR age educ income")
    X = with_intercept(np.transpose(rest)) * (2 * vote - 1)[:, None]
    return Analytic(lambda w: -log_ndtr(X @ w).sum()), _weights(rng, X)


def negative_binomial(rng: Generator) -> Instance:
    """Visits to a doctor in the RAND health insurance experiment, for every 40th record."""
    y, *rest = columns("randhie", "mdvis lncoins idp lpi fmde physlm disea hlthg hlthf")[:, ::40]
    X = with_intercept(standardized(np.transpose(rest)))

    def value(x: Array) -> float:
        size, odds = np.exp(x[-1]), X @ x[:-1] - x[-1]
        return np.sum(loggamma(size) - loggamma(y + size) + (y + size) * softplus(odds) - y * odds)

    return Analytic(value), np.append(_weights(rng, X), rng.normal(0, 0.3))


def ordered_logit(rng: Generator) -> Instance:
    """Seven grades of party identification. The cuts enter as the first and the log gaps."""
    grade, *rest = columns("anes96", "PID logpopul TVnews selfLR ClinLR DoleLR age educ income")
    X, grade = standardized(np.transpose(rest)), grade.astype(int)

    def value(x: Array) -> float:
        cuts, z = np.cumsum(np.append(x[8], np.exp(x[9:]))), X @ x[:8]
        # σ(b) − σ(a) = σ(b)·σ(−a)·(1 − exp(a − b)), which does not cancel in the tails.
        below = softplus(z[grade < 6] - cuts[grade[grade < 6]])
        above = softplus(cuts[grade[grade > 0] - 1] - z[grade > 0])
        gaps = np.bincount(grade)[1:6] @ np.log(-np.expm1(-np.exp(x[9:])))
        return below.sum() + above.sum() - gaps

    return Analytic(value), np.append(_weights(rng, X), rng.normal([-2, 0, 0, 0, 0, 0], 0.3))


def tobit(rng: Generator) -> Instance:
    """Fair's time spent in affairs, censored at zero, for every tenth record and in raw units."""
    y, *rest = columns("fair", "affairs rate_marriage age yrs_married children religious educ")
    X, y = with_intercept(np.transpose(rest))[::10], y[::10]
    seen = y > 0

    def value(x: Array) -> float:
        z = (y - X @ x[:-1]) * np.exp(-x[-1])
        return np.sum(z[seen] ** 2 / 2 + x[-1]) - log_ndtr(z[~seen]).sum()

    return Analytic(value), np.append(_weights(rng, X), rng.normal(np.log(y.std()), 0.3))


def beta_binomial(rng: Generator) -> Instance:
    """Pupils above the median in California's school districts, with overdispersion."""
    headings = "LOWINC PERASIAN PERBLACK PERHISP PERMINTE AVYRSEXP AVSALK PERSPENK PTRATIO PCTAF"
    above, below, *rest = columns("star98", f"NABOVE NBELOW {headings}")
    X = with_intercept(standardized(np.transpose(rest)))

    def value(x: Array) -> float:
        z = X @ x[:-1]
        a, b = np.exp(x[-1] - softplus(-z)), np.exp(x[-1] - softplus(z))
        prior = loggamma(a) + loggamma(b) - loggamma(a + b)
        posterior = loggamma(a + above) + loggamma(b + below) - loggamma(a + b + above + below)
        return np.mean(prior - posterior)

    return Analytic(value), np.append(_weights(rng, X), rng.normal(2, 0.3))


def multinomial_logit(rng: Generator) -> Instance:
    """Three cultivars from the chemistry of their wines, with a unit Gaussian prior."""
    X, labels = labelled("wine")
    X, chosen = with_intercept(standardized(X)), np.eye(3)[labels]

    def value(w: Array) -> float:
        scores = X @ w.reshape(14, 3)
        return log_sum_exp(scores).sum() - np.sum(chosen * scores) + w @ w / 2

    return Analytic(value), rng.normal(0, 0.2, 42)
