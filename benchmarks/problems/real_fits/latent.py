"""Models with something hidden: Gaussian processes, factors and clusters."""

import numpy as np
from numpy.random import Generator

from ..analytic import Analytic, log_sum_exp, normal_misfit
from ..family import Instance
from ..problem import Array
from .data import columns, labelled, standardized


def relevance_kernel(rng: Generator) -> Instance:
    """A Gaussian process for 60 patients' diabetes, with a length for each of five covariates.

    A weak prior keeps the length of a covariate that does not matter from running off.
    """
    X, y = labelled("diabetes")
    X, y = standardized(X[:60, [0, 2, 3, 6, 8]]), standardized(y[:60])
    squares = (X[:, None] - X) ** 2

    def value(x: Array) -> float:
        kernel = np.exp(x[5] - squares @ np.exp(-2 * x[:5]) / 2) + np.exp(x[6]) * np.eye(60)
        return normal_misfit(kernel, y) + x @ x / 50

    return Analytic(value), rng.normal([0, 0, 0, 0, 0, 0, -1], 0.5)


def seasonal_kernel(rng: Generator) -> Instance:
    """A Gaussian process for six years of Mauna Loa's CO₂: a trend, a yearly cycle, and noise."""
    y = columns("co2", "co2")[0, -312::5]
    lags = np.subtract.outer(*2 * [np.arange(y.size) * 35 / 365.25])
    y, squares, phases = y - y.mean(), lags**2, np.sin(np.pi * lags) ** 2

    def value(x: Array) -> float:
        trend = np.exp(x[0] - squares * np.exp(-2 * x[1]) / 2)
        cycle = np.exp(x[2] - 2 * phases * np.exp(-2 * x[3]))
        return normal_misfit(trend + cycle + np.exp(x[4]) * np.eye(y.size), y)

    return Analytic(value), rng.normal([2, 1, 1, 0, -1], 0.5)


def factor_model(rng: Generator) -> Instance:
    """Two common factors of 13 measurements of wines: the loadings and log unique variances."""
    X = standardized(labelled("wine")[0])
    root = np.linalg.cholesky(X.T @ X / len(X))

    def value(x: Array) -> float:
        loadings = np.insert(x[:25], 1, 0).reshape(13, 2)  # the zero settles their rotation
        return len(X) * normal_misfit(loadings @ loadings.T + np.diag(np.exp(x[25:])), root)

    return Analytic(value), np.append(rng.normal(0, 0.4, 25), rng.normal(-0.5, 0.2, 13))


def flower_mixture(rng: Generator) -> Instance:
    """Three clusters of Fisher's irises, with widths in common and the means started at flowers."""
    X = labelled("iris")[0]

    def value(x: Array) -> float:
        means, log_widths, logits = x[:12].reshape(3, 4), x[12:16], np.append(0, x[16:])
        squares = (X[:, None] - means) ** 2 @ np.exp(-2 * log_widths)
        normalizer = log_widths.sum() + log_sum_exp(logits)
        return np.sum(normalizer - log_sum_exp(logits - squares / 2))

    means = X[rng.integers(50, size=3) + np.array([0, 50, 100])]
    return Analytic(value), np.append(means, rng.normal(0, 0.3, 6))
