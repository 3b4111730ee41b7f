"""The convex terms that planted problems are made of, and the ways that a variable is entered."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy import cosh, exp, expm1, log, sinh, sqrt, tanh
from scipy.special import digamma, expit, gammaln, logit, xlogy, zeta


class Term(NamedTuple):
    """A strictly convex function of u, with a constant p. It is NaN outside its domain."""

    value: Callable[[Any, float], Any]
    slope: Callable[[Any, float], Any]
    curvature: Callable[[Any, float], Any]
    constants: tuple[float, float] = (1.0, 1.0)
    """The range of p, which is drawn evenly in its logarithm."""


def _beyond(u: Any) -> Any:
    return np.maximum(u - 0.5, 0.0)


def _power(sign: float, direction: float, low: float, high: float) -> Term:
    """sign·u^q, for q = direction·p."""

    def derivative(order: int) -> Callable[[Any, float], Any]:
        def evaluate(u: Any, p: float) -> Any:
            q = direction * p
            return sign * (1.0, q, q * (q - 1))[order] * u ** (q - order)

        return evaluate

    return Term(derivative(0), derivative(1), derivative(2), (low, high))


LINE = {
    "quadratic": Term(lambda u, p: u * u / 2, lambda u, p: u, lambda u, p: 1 + 0 * u),
    "quartic": Term(
        lambda u, p: u**4 / 4 + p * u * u / 2,
        lambda u, p: u**3 + p * u,
        lambda u, p: 3 * u * u + p,
        (0.01, 1),
    ),
    "hyperbola": Term(
        lambda u, p: sqrt(p + u * u),
        lambda u, p: u / sqrt(p + u * u),
        lambda u, p: p * (p + u * u) ** -1.5,
        (0.2, 4),
    ),
    "exponential": Term(
        lambda u, p: exp(p * u) / p, lambda u, p: exp(p * u), lambda u, p: p * exp(p * u), (0.5, 3)
    ),
    "cosh": Term(lambda u, p: cosh(u), lambda u, p: sinh(u), lambda u, p: cosh(u)),
    "softplus": Term(
        lambda u, p: np.logaddexp(0, u), lambda u, p: expit(u), lambda u, p: expit(u) * expit(-u)
    ),
    "log-cosh": Term(
        lambda u, p: np.logaddexp(u, -u), lambda u, p: tanh(u), lambda u, p: cosh(u) ** -2
    ),
    "penalty": Term(
        lambda u, p: (u * u + p * _beyond(u) ** 2) / 2,
        lambda u, p: u + p * _beyond(u),
        lambda u, p: 1 + p * (u > 0.5),
        (1e2, 1e6),
    ),
}

# On u > 0. Each has a pole at zero, in its value or in a derivative.
POLES = {
    "log": Term(lambda u, p: -log(u), lambda u, p: -1 / u, lambda u, p: u**-2),
    "entropy": Term(lambda u, p: xlogy(u, u), lambda u, p: 1 + log(u), lambda u, p: 1 / u),
    "root": _power(-1, 1, 0.2, 0.8),
    "power": _power(1, 1, 1.2, 1.9),
    "quotient": _power(1, -1, 0.4, 2.9),
    "log-gamma": Term(
        lambda u, p: gammaln(u) + 0 * sqrt(u), lambda u, p: digamma(u), lambda u, p: zeta(2, u)
    ),
    "hazard": Term(
        lambda u, p: -log(-expm1(-u)),
        lambda u, p: -1 / expm1(u),
        lambda u, p: sinh(u / 2) ** -2 / 4,
    ),
}

# On u ≥ 0, and smooth there.
SMOOTH = {
    "quadratic": LINE["quadratic"],
    "shifted-log": Term(
        lambda u, p: -log(u + p), lambda u, p: -1 / (u + p), lambda u, p: (u + p) ** -2, (1e-4, 1)
    ),
}

# On 0 < u < 1.
SHARES = {
    "binomial": Term(
        lambda u, p: -p * log(u) - (1 - p) * log(1 - u),
        lambda u, p: (u - p) / (u * (1 - u)),
        lambda u, p: p / u**2 + (1 - p) / (1 - u) ** 2,
    ),
    "mixing-entropy": Term(
        lambda u, p: xlogy(u, u) + xlogy(1 - u, 1 - u),
        lambda u, p: logit(u),
        lambda u, p: 1 / (u * (1 - u)),
    ),
    "arc": Term(
        lambda u, p: -sqrt(u * (1 - u)),
        lambda u, p: (u - 0.5) / sqrt(u * (1 - u)),
        lambda u, p: (u * (1 - u)) ** -1.5 / 4,
    ),
}


class Chart(NamedTuple):
    """u as a function of what the user enters. It keeps or mirrors order, so adds no minimum."""

    value: Callable[[Any], Any]
    slope: Callable[[Any], Any]
    curvature: Callable[[Any], Any]
    inverse: Callable[[Any], Any]


CHARTS = {
    "plain": Chart(lambda z: z, lambda z: 1.0, lambda z: 0.0, lambda u: u),
    "squared": Chart(lambda z: z * z, lambda z: 2 * z, lambda z: 2.0, sqrt),
    "exp": Chart(exp, exp, exp, log),
    # Under "log", this is the likelihood of a variance.
    "reciprocal": Chart(lambda z: 1 / z, lambda z: -(z**-2), lambda z: 2 * z**-3, np.reciprocal),
    "logistic": Chart(
        expit, lambda z: expit(z) * expit(-z), lambda z: -tanh(z / 2) * expit(z) * expit(-z), logit
    ),
}
