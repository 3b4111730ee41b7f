"""Curves and likelihoods, each spoilt in a way that could mislead a test on the Jacobian."""

import zlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..problem import Array
from . import curves, likelihoods
from .fit import Fit

Terms = Callable[[Array], Array]


class Spoilt(NamedTuple):
    fit: Fit
    """What the answer is judged on."""
    terms: Terms | None = None
    """What the solver sees instead, which has no Jacobian."""
    jac: Terms | None = None
    """The Jacobian that it is given instead, which it is always given."""
    kind: str | None = None
    """The option `terms`, if it is not the fit's."""


def redundant(fit: Fit, rng: Generator) -> Spoilt:
    """One more parameter multiplies another, or is added to it."""
    i, product = rng.integers(fit.x0.size), rng.random() < 0.5 and fit.x0.all()
    one = np.eye(fit.x0.size)[i]

    def terms(x: Array) -> Array:
        return fit.terms(x[:-1] * (1 + one * (x[-1] - 1)) if product else x[:-1] + one * x[-1])

    x0, truth = np.append(fit.x0, float(product)), np.append(fit.truth, float(product))
    return Spoilt(replace(fit, terms=terms, x0=x0, truth=truth))


def nearly_redundant(fit: Fit, rng: Generator) -> Spoilt:
    """Two parameters show only through their sum, and through a small share of their difference."""
    i, j = rng.choice(fit.x0.size, 2, replace=False)
    mixing, unit = np.eye(fit.x0.size), np.abs(fit.truth[i] / fit.truth[j])
    share = 10 ** rng.uniform(-8, -3)
    mixing[np.ix_([i, j], [i, j])] = [[1, unit], [1 / unit, 1 + share]]
    x0, truth = np.linalg.solve(mixing, fit.x0), np.linalg.solve(mixing, fit.truth)
    return Spoilt(replace(fit, terms=lambda x: fit.terms(mixing @ x), x0=x0, truth=truth))


def wild_start(fit: Fit, rng: Generator) -> Spoilt:
    """Parameters that are off by a factor of 7 as a rule, which often ends on a plateau."""
    return Spoilt(replace(fit, x0=fit.truth * np.exp(2 * rng.standard_normal(fit.x0.size))))


def outliers(fit: Fit, rng: Generator) -> Spoilt:
    """A tenth of the residuals stay large."""
    clean = fit.terms(fit.truth)
    shifts = 100 * clean.std() * rng.standard_normal(clean.size) * (rng.random(clean.size) < 0.1)
    return Spoilt(replace(fit, terms=lambda x: fit.terms(x) + shifts))


def noisy(fit: Fit, rng: Generator) -> Spoilt:
    """Each term has an error of 1e-10 to 1e-3 of their scatter, which is a hash of x."""
    size = 10 ** rng.uniform(-10, -3) * fit.terms(fit.truth).std()

    def terms(x: Array) -> Array:
        clean = fit.terms(x)
        return clean + np.random.default_rng(zlib.crc32(x.tobytes())).uniform(
            -size, size, clean.size
        )

    return Spoilt(fit, terms)


def single(fit: Fit, rng: Generator) -> Spoilt:
    """The parameters are rounded to single precision inside."""
    return Spoilt(fit, lambda x: fit.terms(x.astype(np.float32).astype(float)))


def wrong_jacobian(fit: Fit, rng: Generator) -> Spoilt:
    """One column has a tilt of 3% to 100% along the terms."""
    tilt = np.ones((fit.terms(fit.x0).size, fit.x0.size))
    tilt[:, rng.integers(fit.x0.size)] += 10 ** rng.uniform(-1.5, 0) * np.linspace(0, 1, len(tilt))
    return Spoilt(fit, jac=lambda x: tilt * fit.jac(x))


def squared(fit: Fit, rng: Generator) -> Spoilt:
    """Squared residuals are passed as a likelihood."""
    return Spoilt(fit, lambda x: fit.terms(x) ** 2, kind="likelihood")


def cancelling(fit: Fit, rng: Generator) -> Spoilt:
    """Each term has a slope of up to 1,000 times its own, and those sum to zero."""
    scores = fit.jac(fit.truth)
    slopes = 10 ** rng.uniform(0, 3) * scores.std(axis=0) * (rng.random(fit.x0.size) < 0.3)
    signs = (-1.0) ** np.arange(len(scores)) * (np.arange(len(scores)) < len(scores) // 2 * 2)
    return Spoilt(replace(fit, terms=lambda x: fit.terms(x) + signs * (slopes @ (x - fit.truth))))


def grouped(fit: Fit, rng: Generator) -> Spoilt:
    """The observations are summed into 1 to 3n terms."""
    count = rng.integers(1, 3 * fit.x0.size + 1)
    return Spoilt(
        replace(
            fit, terms=lambda x: np.array([g.sum() for g in np.array_split(fit.terms(x), count)])
        )
    )


def with_prior(fit: Fit, rng: Generator) -> Spoilt:
    """One more term pulls the parameters to their start, with up to 100 times the data's weight."""
    weights = 10 ** rng.uniform(-2, 2) * np.sum(fit.jac(fit.truth) ** 2, axis=0)
    return Spoilt(
        replace(fit, terms=lambda x: np.append(fit.terms(x), 0.5 * weights @ (x - fit.x0) ** 2))
    )


SPOILERS = {
    "curves": (
        *(redundant, nearly_redundant, wild_start, outliers),
        *(noisy, single, wrong_jacobian, squared),
    ),
    "likelihoods": (redundant, noisy, wrong_jacobian, cancelling, grouped, with_prior),
}
LARGEST = 10  # variables


def load(
    family: str, spoiler: Callable[[Fit, Generator], Spoilt], seeds: Iterable[int]
) -> list[Spoilt]:
    if family == "curves":
        fits = [curve.fit() for curve in curves.load(seeds, "near")]
    else:
        fits = [fit for fit in likelihoods.load(seeds, "raw") if "/200/" in fit.name]
    return [
        spoiler(fit, np.random.default_rng(zlib.crc32(f"{fit.name} {spoiler.__name__}".encode())))
        for fit in fits
        if 1 < fit.x0.size <= LARGEST
    ]
