"""The far set: exponential-family likelihoods from starts far up an exponential.

There Newton's method gains only a factor of e a step. Each f is Σ φ(zᵢ) of scores z = Xw, with
exact second derivatives. The data are synthetic, and at the start the worst score is 10 to 40 off.

Almost all of such a run's fall is made long before its end, so the goal is the least value.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from .family import seeded
from .problem import Array, Goal, Problem
from .regressions import features

Loss = Callable[[Array], tuple[Array, Array, Array]]
"""φ, φ′ and φ″ at each score."""

ROWS = 300
SIZES = (3, 8, 20, 50)
# From the weights that made the data, Newton's method is at the answer after half as many.
NEWTON_STEPS = 12


def _exponential(weight: Array | float, sign: int, linear: Array | float) -> Loss:
    """φ = weight·exp(sign·z) − sign·linear·z."""

    def loss(z: Array) -> tuple[Array, Array, Array]:
        curve = weight * np.exp(sign * z)
        return curve - sign * linear * z, sign * (curve - linear), curve

    return loss


def poisson(rng: Generator, z: Array) -> Loss:
    return _exponential(1, 1, rng.poisson(np.exp(z)))


def gamma(rng: Generator, z: Array) -> Loss:
    return _exponential(rng.gamma(3, np.exp(z) / 3), -1, 1)


def censored_lifetimes(rng: Generator, z: Array) -> Loss:
    life, cutoff = rng.exponential(np.exp(-z)), rng.uniform(0.2, 1.5, z.size)
    return _exponential(np.minimum(life, cutoff), 1, 1.0 * (life < cutoff))


def tweedie(rng: Generator, z: Array) -> Loss:
    """Insurance claims, with the variance growing as the mean to the power 1.5."""
    y = rng.gamma(rng.poisson(2 * np.exp(z / 2)), np.exp(z / 2) / 2)

    def loss(z: Array) -> tuple[Array, Array, Array]:
        up, down = np.exp(z / 2), y * np.exp(-z / 2)
        return 2 * (up + down), up - down, (up + down) / 2

    return loss


def binomial(rng: Generator, z: Array) -> Loss:
    """Far away this one is a plane, and a Newton step is too long."""
    y = rng.binomial(5, expit(z))
    return lambda z: (5 * np.logaddexp(0, z) - y * z, 5 * expit(z) - y, 5 * expit(z) * expit(-z))


def load() -> list[Problem]:
    return [
        _problem(family, n, raw)
        for family in (poisson, gamma, censored_lifetimes, tweedie, binomial)
        for raw in (False, True)
        for n in SIZES
    ]


def _problem(family: Callable[[Generator, Array], Loss], n: int, raw: bool) -> Problem:
    name = f"{family.__name__}{'_raw' * raw}/{n}"
    rng = seeded(name)
    X = features(rng, ROWS, n)
    truth = np.append(1, rng.normal(0, 0.5 / np.sqrt(n), n - 1))
    loss = family(rng, X @ truth)
    if raw:  # covariates that nobody centred or scaled
        scores = X @ truth
        X[:, 1:] = (X[:, 1:] + rng.uniform(0, 3, n - 1)) * 10 ** rng.uniform(-0.5, 1.5, n - 1)
        truth = np.linalg.lstsq(X, scores, rcond=None)[0]

    def terms(w: Array) -> tuple[Array, Array, Array]:
        with np.errstate(all="ignore"):
            return loss(X @ w)

    def fg(w: Array) -> tuple[float, Array]:
        values, slopes, _ = terms(w)
        return float(values.sum()), slopes @ X

    def hess(w: Array) -> Array:
        return X.T @ (terms(w)[2][:, None] * X)

    def hessp(w: Array, v: Array) -> Array:
        return (terms(w)[2] * (X @ v)) @ X

    answer = truth.copy()
    for _ in range(NEWTON_STEPS):
        answer -= np.linalg.solve(hess(answer), fg(answer)[1])
    away = rng.standard_normal(n) / np.sqrt(np.mean(X**2, axis=0))
    away *= rng.uniform(10, 40) / np.abs(X @ away).max()
    x0 = max(answer + away, answer - away, key=lambda w: fg(w)[0])
    return Problem(name, family.__name__, x0, fg, hess, hessp, Goal.STATIONARY, 1000, fg(answer)[0])
