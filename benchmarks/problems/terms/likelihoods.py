"""Likelihoods that people write, one negative logarithm for each observation, with seeded data.

A family draws from its own model, and returns the terms as a function of the natural parameters.
"""

from collections.abc import Callable, Iterable

import numpy as np
from numpy import exp, log, sqrt
from scipy.signal import lfilter
from scipy.special import expit, log_ndtr, loggamma, ndtr

from ..family import seeded
from ..problem import Array
from .fit import Fit
from .study import Study

SIZES = (200, 1000)
UNITS = ("scaled", "raw")

Terms = Callable[[Array], Array]


def _log_sum_exp(rows: Array) -> Array:
    """Over the first axis. Unlike SciPy's, it is exact under the complex step in any release."""
    top = rows.real.max(axis=0)
    return top + log(exp(rows - top).sum(axis=0))


def _softplus(z: Array) -> Array:
    return _log_sum_exp(np.array([0 * z, z]))


def _normal(miss: Array, sigma: Array) -> Array:
    return log(sigma) + 0.5 * (miss / sigma) ** 2


def _log_beta(a: Array, b: Array) -> Array:
    return loggamma(a) + loggamma(b) - loggamma(a + b)


def _choose(s: Study, utilities: Array) -> tuple[Array, Array]:
    """The index of each column's best row, under Gumbel noise."""
    return (utilities + s.rng.gumbel(size=utilities.shape)).argmax(axis=0), np.arange(s.m)


def normal(s: Study) -> Terms:
    eta, mean = s.linear(s.covariates(5), 2.0)
    y, sigma = s.rng.normal(eta, 0.7), s.positive(0.7)
    return lambda b: _normal(y - mean(b), b[sigma])


def heteroscedastic(s: Study) -> Terms:
    x = s.covariates(4)
    (eta, mean), (zeta, spread) = s.linear(x, 1.0), s.linear(x[:, :2], -0.3, 0.25)
    y = s.rng.normal(eta, exp(zeta))
    return lambda b: _normal(y - mean(b), exp(spread(b)))


def student(s: Study) -> Terms:
    eta, mean = s.linear(s.covariates(3), 1.0)
    y, sigma, nu = eta + 0.6 * s.rng.standard_t(3, s.m), s.positive(0.6), s.positive(3, 5)

    def terms(b: Array) -> Array:
        tail = (b[nu] + 1) / 2 * log(1 + ((y - mean(b)) / b[sigma]) ** 2 / b[nu])
        return tail + log(b[sigma] * sqrt(b[nu])) + _log_beta(b[nu] / 2, 0.5)

    return terms


def logistic(s: Study) -> Terms:
    eta, odds = s.linear(s.covariates(7), -0.5)
    sign = np.where(s.rng.random(s.m) < expit(eta), 1, -1)
    return lambda b: _softplus(-sign * odds(b))


def probit(s: Study) -> Terms:
    eta, index = s.linear(s.covariates(5), 0.3)
    sign = np.sign(s.rng.normal(eta))
    return lambda b: -log_ndtr(sign * index(b))


def poisson(s: Study) -> Terms:
    eta, rate = s.linear(s.covariates(6), 1.0, 0.3)
    y = s.rng.poisson(exp(eta))
    return lambda b: exp(rate(b)) - y * rate(b)


def negative_binomial(s: Study) -> Terms:
    eta, rate = s.linear(s.covariates(4), 1.5)
    y, size = s.rng.poisson(s.rng.gamma(2.0, exp(eta) / 2)), s.positive(2)

    def terms(b: Array) -> Array:
        k, z = b[size], rate(b)
        return (y + k) * log(k + exp(z)) - y * z - k * log(k) + loggamma(k) - loggamma(y + k)

    return terms


def zero_inflated(s: Study) -> Terms:
    x = s.covariates(3)
    (eta, rate), (zeta, odds) = s.linear(x, 1.3, 0.3), s.linear(x[:, :2], -0.7)
    y = s.rng.poisson(exp(eta)) * (s.rng.random(s.m) > expit(zeta))

    def terms(b: Array) -> Array:
        z, w = rate(b), odds(b)
        return _softplus(w) + exp(z) - np.where(y == 0, _softplus(w + exp(z)), y * z)

    return terms


def gamma(s: Study) -> Terms:
    eta, mean = s.linear(s.covariates(4), 1.0)
    y, shape = s.rng.gamma(3.0, exp(eta) / 3), s.positive(3)

    def terms(b: Array) -> Array:
        k, z = b[shape], log(y) - mean(b)
        return loggamma(k) - k * (log(k) + z - exp(z))

    return terms


def beta(s: Study) -> Terms:
    eta, odds = s.linear(s.covariates(3), 0.2)
    y, precision = s.rng.beta(15 * expit(eta), 15 * expit(-eta)), s.positive(15)

    def terms(b: Array) -> Array:
        p, q = b[precision] / (1 + exp(-odds(b))), b[precision] / (1 + exp(odds(b)))
        return _log_beta(p, q) - (p - 1) * log(y) - (q - 1) * log(1 - y)

    return terms


def beta_binomial(s: Study) -> Terms:
    eta, odds = s.linear(s.covariates(2), -0.4)
    y, precision = s.rng.binomial(20, s.rng.beta(6 * expit(eta), 6 * expit(-eta))), s.positive(6)

    def terms(b: Array) -> Array:
        p, q = b[precision] / (1 + exp(-odds(b))), b[precision] / (1 + exp(odds(b)))
        return _log_beta(p, q) - _log_beta(p + y, q + 20 - y)

    return terms


def extremes(s: Study) -> Terms:
    """The generalized extreme value law, whose terms are NaN outside its support."""
    eta, place = s.linear(s.covariates(2), 1.0)
    y = eta + 0.8 * (s.rng.exponential(size=s.m) ** -0.15 - 1) / 0.15
    sigma, xi = s.positive(0.8), s.free(0.15, 0.1)

    def terms(b: Array) -> Array:
        z = 1 + b[xi] * (y - place(b)) / b[sigma]
        t = log(np.where(z.real > 0, z, np.nan)) / b[xi]
        return log(b[sigma]) + (1 + b[xi]) * t + exp(-t)

    return terms


def frontier(s: Study) -> Terms:
    eta, best = s.linear(s.covariates(3), 2.0)
    y = s.rng.normal(eta, 0.4) - np.abs(s.rng.normal(0, 1.0, s.m))
    noise, waste = s.positive(0.4), s.positive(1.0)

    def terms(b: Array) -> Array:
        miss, sigma = y - best(b), sqrt(b[noise] ** 2 + b[waste] ** 2)
        return _normal(miss, sigma) - log_ndtr(-miss * b[waste] / (b[noise] * sigma))

    return terms


def tobit(s: Study) -> Terms:
    eta, mean = s.linear(s.covariates(4), 0.5)
    y, sigma = np.maximum(s.rng.normal(eta, 1.3), 0), s.positive(1.3)
    return lambda b: np.where(y > 0, _normal(y - mean(b), b[sigma]), -log_ndtr(-mean(b) / b[sigma]))


def intervals(s: Study) -> Terms:
    """Values that are known only to the nearest whole number."""
    eta, mean = s.linear(s.covariates(3), 0.5)
    y, sigma = np.round(s.rng.normal(eta, 0.8)), s.positive(0.8)

    def terms(b: Array) -> Array:
        miss = y - mean(b)
        miss = np.where(miss.real > 0, -miss, miss)  # the lower tail keeps its digits
        return -log(ndtr((miss + 0.5) / b[sigma]) - ndtr((miss - 0.5) / b[sigma]))

    return terms


def weibull_survival(s: Study) -> Terms:
    eta, scale = s.linear(s.covariates(5), 1.0)
    life, end = exp(eta) * s.rng.weibull(1.6, s.m), s.rng.uniform(1, 8, s.m)
    time, died, shape = log(np.minimum(life, end)), life < end, s.positive(1.6)

    def terms(b: Array) -> Array:
        z = b[shape] * (time - scale(b))
        return exp(z) - died * (log(b[shape]) + z)

    return terms


def cure(s: Study) -> Terms:
    """Exponential lives, censored, of which a share never end."""
    eta, rate = s.linear(s.covariates(3), -0.3)
    life = np.where(s.rng.random(s.m) < 0.3, np.inf, s.rng.exponential(exp(-eta)))
    end = s.rng.uniform(4, 12, s.m)
    time, died, cured = np.minimum(life, end), life < end, s.share(0.3)

    def terms(b: Array) -> Array:
        alive = log(1 - b[cured]) - exp(rate(b)) * time
        return -np.where(died, alive + rate(b), log(b[cured] + exp(alive)))

    return terms


def ordered_logit(s: Study) -> Terms:
    eta, index = s.linear(s.covariates(4), 1.2)
    gaps = [s.positive(gap) for gap in (0.8, 1.3, 0.7)]
    y = np.searchsorted([0, 0.8, 2.1, 2.8], s.rng.logistic(eta))

    def terms(b: Array) -> Array:
        cuts = np.append(0, np.cumsum(b[gaps]))
        below = 1 / (1 + exp(index(b) - cuts[:, None]))
        shares = np.diff(below, axis=0, prepend=0, append=1)
        return -log(shares[y, np.arange(s.m)])

    return terms


def multinomial_logit(s: Study) -> Terms:
    x = s.covariates(4)
    etas, indices = zip(*(s.linear(x, level) for level in (0.3, -0.2, 0.1)), strict=True)
    chosen = _choose(s, np.array([np.zeros(s.m), *etas]))

    def terms(b: Array) -> Array:
        utilities = np.array([np.zeros(s.m), *(index(b) for index in indices)])
        return _log_sum_exp(utilities) - utilities[chosen]

    return terms


def conditional_logit(s: Study) -> Terms:
    eta, index = s.linear(s.covariates(5, rows=4 * s.m), None, 0.6)
    chosen = _choose(s, eta.reshape(4, -1))

    def terms(b: Array) -> Array:
        utilities = index(b).reshape(4, -1)
        return _log_sum_exp(utilities) - utilities[chosen]

    return terms


def _mixture(share: Array, first: Array, second: Array) -> Array:
    return -_log_sum_exp(np.array([log(share) - first, log(1 - share) - second]))


def normal_mixture(s: Study) -> Terms:
    unit, first = s.unit(300), s.rng.random(s.m) < 0.35
    y = unit * np.where(first, s.rng.normal(3, 0.6, s.m), s.rng.normal(6, 1.0, s.m))
    low, high = s.free(3 * unit, np.quantile(y, 0.25)), s.free(6 * unit, np.quantile(y, 0.75))
    narrow, wide, share = s.positive(0.6 * unit, y.std()), s.positive(unit, y.std()), s.share(0.35)
    return lambda b: _mixture(
        b[share], _normal(y - b[low], b[narrow]), _normal(y - b[high], b[wide])
    )


def contaminated(s: Study) -> Terms:
    eta, mean = s.linear(s.covariates(3), 0.5)
    y = s.rng.normal(eta, np.where(s.rng.random(s.m) < 0.2, 3.0, 0.5))
    wide, narrow, share = s.positive(3, 4), s.positive(0.5), s.share(0.2, 0.1)
    return lambda b: _mixture(
        b[share], _normal(y - mean(b), b[wide]), _normal(y - mean(b), b[narrow])
    )


def arma(s: Study) -> Terms:
    eta, mean = s.linear(s.covariates(2), 1.0)
    y = eta + lfilter([1, 0.3], [1, -0.6], s.rng.normal(0, 0.5, s.m))
    ar, ma, sigma = s.free(0.6), s.free(0.3), s.positive(0.5)
    return lambda b: _normal(lfilter([1, -b[ar]], [1, b[ma]], y - mean(b)), b[sigma])


def garch(s: Study) -> Terms:
    unit, variance, y = s.unit(0.01), 1.0, s.rng.standard_normal(s.m)
    for t in range(s.m):
        y[t] *= sqrt(variance)
        variance = 0.2 + 0.3 * y[t] ** 2 + 0.5 * variance
    y = unit * (y + 0.05)
    mean, floor = s.free(0.05 * unit), s.positive(0.2 * unit**2, 0.1 * y.var())
    shock, memory = s.share(0.3, 0.1), s.share(0.5, 0.8)

    def terms(b: Array) -> Array:
        miss = y - b[mean]
        news = np.append(y.var(), b[floor] + b[shock] * miss[:-1] ** 2)
        return _normal(miss, sqrt(lfilter([1], [1, -b[memory]], news)))

    return terms


def random_intercept(s: Study) -> Terms:
    """An observation is a group of four measurements."""
    eta, mean = s.linear(s.covariates(3, rows=4 * s.m), 1.5)
    y = s.rng.normal(eta.reshape(4, -1), 0.8) + s.rng.normal(0, 0.6, s.m)
    within, between = s.positive(0.64), s.positive(0.36)

    def terms(b: Array) -> Array:
        miss = y - mean(b).reshape(4, -1)
        centre, whole = miss.mean(axis=0), b[within] + 4 * b[between]
        scatter = ((miss - centre) ** 2).sum(axis=0)
        return (3 * log(b[within]) + log(whole) + scatter / b[within] + 4 * centre**2 / whole) / 2

    return terms


def random_poisson(s: Study) -> Terms:
    """Three counts share a normal effect, which Gauss–Hermite quadrature integrates out."""
    eta, rate = s.linear(s.covariates(3, rows=3 * s.m), -0.2, 0.3)
    y = s.rng.poisson(exp(eta.reshape(3, -1) + s.rng.normal(0, 0.6, s.m)))
    nodes, weights = (v[:, None] for v in np.polynomial.hermite_e.hermegauss(12))
    sigma = s.positive(0.6)

    def terms(b: Array) -> Array:
        z, effect = rate(b).reshape(3, -1), b[sigma] * nodes
        given = effect * y.sum(axis=0) - exp(effect) * exp(z).sum(axis=0)
        return -(y * z).sum(axis=0) - _log_sum_exp(log(weights) + given)

    return terms


_REGRESSIONS = normal, heteroscedastic, student, gamma, beta, extremes, frontier
_COUNTS = logistic, probit, poisson, negative_binomial, zero_inflated, beta_binomial
_CENSORED = tobit, intervals, weibull_survival, cure
_CHOICES = ordered_logit, multinomial_logit, conditional_logit
_LATENT = normal_mixture, contaminated, arma, garch, random_intercept, random_poisson
FAMILIES = {f.__name__: f for f in (*_REGRESSIONS, *_COUNTS, *_CENSORED, *_CHOICES, *_LATENT)}


def draw(family: str, m: int, seed: int, units: str, bounded: bool = False) -> Fit:
    """`units` is one of `UNITS`."""
    name = f"{family}/{m}/{seed}"
    study = Study(seeded(name), m, units == "raw")
    return study.fit(f"{name}/{units}", FAMILIES[family](study), bounded)


def load(seeds: Iterable[int], units: str, bounded: bool = False) -> list[Fit]:
    return [draw(f, m, seed, units, bounded) for seed in seeds for f in FAMILIES for m in SIZES]
