"""Models of time series: American quarterly figures from 1959 to 2009, and sunspots."""

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter
from scipy.special import loggamma

from ..analytic import Analytic, logistic
from ..family import Instance
from ..problem import Array
from .data import columns


def _growth(heading: str) -> Array:
    """In per cent a quarter."""
    return 100 * np.diff(np.log(columns("macrodata", heading)[0]))


def _variances(news: Array, persistence: float, first: float) -> Array:
    """v[0] = first, and v[t + 1] = news[t] + persistence·v[t]."""
    return lfilter([1], [1, -persistence], np.append(first, news[:-1]))


def garch(rng: Generator) -> Instance:
    """GARCH(1, 1) for the growth of GDP: its mean, and the logarithms of ω, α and β."""
    y = _growth("realgdp")

    def value(x: Array) -> float:
        squares, (omega, alpha, beta) = (y - x[0]) ** 2, np.exp(x[1:])
        variance = _variances(omega + alpha * squares, beta, y.var())
        return np.sum(np.log(variance) + squares / variance) / 2

    return Analytic(value), rng.normal([y.mean(), np.log(0.1 * y.var()), -2, -0.4], 0.2)


def asymmetric_volatility(rng: Generator) -> Instance:
    """Inflation as an AR(1) with Student's errors, whose variance answers to the sign of news."""
    y = columns("macrodata", "infl")[0, 1:]

    def value(x: Array) -> float:
        e, (omega, up, down, freedom) = y[1:] - x[0] - x[1] * y[:-1], np.exp(x[2:6])
        squares = e**2
        variance = _variances(omega + np.where(e.real > 0, up, down) * squares, logistic(x[6]), 4)
        tails = (freedom + 1) * np.log1p(squares / (freedom * variance))
        normalizer = loggamma(freedom / 2) - loggamma((freedom + 1) / 2) + x[5] / 2
        return np.sum(np.log(variance) + tails) / 2 + e.size * normalizer

    return Analytic(value), rng.normal([1, 0.5, -1, -2, -2, 2, 1], 0.3)


def arma(rng: Generator) -> Instance:
    """ARMA(3, 1) for the root of the yearly sunspot number, given the first three years."""
    y = np.sqrt(columns("sunspots", "SUNACTIVITY")[0])

    def value(x: Array) -> float:
        ahead = np.convolve(y - x[0], np.append(1, -x[1:4]), "valid")
        e = lfilter([1], [1, np.tanh(x[4])], ahead)
        return (e @ e * np.exp(-x[5]) + e.size * x[5]) / 2

    return Analytic(value), rng.normal([y.mean(), 0.5, 0, 0, 0, np.log(y.var())], 0.2)


def regime_switching(rng: Generator) -> Instance:
    """The growth of investment in two hidden regimes: means, log widths and odds of staying."""
    y = _growth("realinv")[:, None]

    def value(x: Array) -> float:
        densities = np.exp(-(((y - x[:2]) * np.exp(-x[2:4])) ** 2) / 2 - x[2:4]) + 1e-300
        stay_first, stay_second = logistic(x[4:]).tolist()
        chance, evidence = 0.5, []  # of being in the first regime
        for first, second in densities.tolist():
            evidence.append(chance * first + (1 - chance) * second or np.nan)
            chance *= first / evidence[-1]
            chance = chance * stay_first + (1 - chance) * (1 - stay_second)
        return -np.log(evidence).sum()

    return Analytic(value), rng.normal([2, -1, 1, 1.8, 2, 2], 0.3)
