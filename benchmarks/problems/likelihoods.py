"""Negative log-likelihoods. Positive parameters enter by their logarithms."""

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from .family import Instance
from .problem import Array, ValueAndGradient
from .regressions import features


def log_sum_exp(scores: Array) -> tuple[Array, Array]:
    """Each row's log-sum-exp, and its gradient, the softmax."""
    top = scores.max(axis=1, keepdims=True)
    weights = np.exp(scores - top)
    total = weights.sum(axis=1, keepdims=True)
    return (top + np.log(total)).ravel(), weights / total


def logistic(rng: Generator, n: int = 30) -> Instance:
    """Logistic regression with a unit Gaussian prior."""
    X = features(rng, 500, n, spread=1)
    y = rng.random(500) < expit(X @ rng.normal(0, 0.4, n))

    def fg(w: Array) -> tuple[float, Array]:
        z = X @ w
        return np.logaddexp(0, z).sum() - y @ z + w @ w / 2, X.T @ (expit(z) - y) + w

    return fg, rng.standard_normal(n)


def poisson(rng: Generator) -> Instance:
    """Counts with a log link."""
    X = features(rng, 400, 15)
    y = rng.poisson(np.exp(1 + X @ rng.normal(0, 0.2, 15)))

    def fg(w: Array) -> tuple[float, Array]:
        z = X @ w
        rate = np.exp(z)
        return rate.sum() - y @ z, X.T @ (rate - y)

    return fg, rng.normal(0, 0.3, 15)


def multinomial_loss(X: Array, Y: Array) -> ValueAndGradient:
    """The penalized mean loss of features X for the one-hot labels Y."""

    def fg(w: Array) -> tuple[float, Array]:
        scores = X @ w.reshape(X.shape[1], Y.shape[1])
        normalizer, P = log_sum_exp(scores)
        f = normalizer.sum() - np.sum(Y * scores) + w @ w / 2
        return f / len(X), ((X.T @ (P - Y)).ravel() + w) / len(X)

    return fg


def softmax(rng: Generator) -> Instance:
    """Multinomial regression for eight classes, as a penalized mean loss."""
    X = features(rng, 400, 25)
    labels = np.argmax(X @ rng.normal(0, 0.5, (25, 8)) + rng.gumbel(size=(400, 8)), axis=1)
    Y = np.eye(8)[labels]

    return multinomial_loss(X, Y), rng.normal(0, 0.1, 200)


def weibull_survival(rng: Generator) -> Instance:
    """Censored lifetimes under proportional hazards. The last variable is the log shape."""
    X = features(rng, 300, 7)
    life = (rng.exponential(size=300) / np.exp(X @ rng.normal(0, 0.4, 7))) ** (1 / 1.5)
    cutoff = rng.uniform(0.5, 3, 300)
    died, log_time = (life <= cutoff).astype(float), np.log(np.minimum(life, cutoff))

    def fg(x: Array) -> tuple[float, Array]:
        shape = np.exp(x[-1])
        z = X @ x[:-1] + shape * log_time
        hazard = np.exp(z)
        r = hazard - died
        f = hazard.sum() - died @ (z + x[-1])
        return f, np.append(X.T @ r, shape * r @ log_time - died.sum())

    return fg, rng.normal(0, 0.4, 8)


def gaussian_mixture(rng: Generator) -> Instance:
    """Four round clusters in the plane, with the means started at data points."""
    data = rng.normal(0, 3, (4, 2))[rng.integers(4, size=400)] + rng.normal(0, 0.8, (400, 2))

    def fg(x: Array) -> tuple[float, Array]:
        means, log_width, logits = x[:8].reshape(4, 2), x[8:12], x[12:]
        normalizer, weights = log_sum_exp(logits[None])
        precision = np.exp(-2 * log_width)
        offset = means - data[:, None]
        squares = np.sum(offset**2, axis=2) * precision
        density, share = log_sum_exp(logits - normalizer - 2 * log_width - squares / 2)
        # A weak prior keeps a cluster from collapsing onto one point or fading away.
        f = -density.sum() + np.sum(precision + 2 * log_width + logits**2) / 2
        g_means = np.einsum("ik,ikd->kd", share * precision, offset)
        g_width = np.sum(share * (2 - squares), axis=0) + 1 - precision
        g_logits = len(data) * weights[0] - share.sum(axis=0) + logits
        return f, np.concatenate([g_means.ravel(), g_width, g_logits])

    return fg, np.append(rng.choice(data, 4, replace=False), rng.normal(0, 0.3, 8))


def gaussian_process(rng: Generator) -> Instance:
    """The marginal likelihood of four length scales, a signal variance and a noise variance."""
    X = rng.uniform(-2, 2, (60, 4))
    y = np.sin(X * [1.5, 1, 0.7, 0.5]).sum(axis=1) + 0.2 * rng.standard_normal(60)
    squares = (X[:, None] - X) ** 2

    def fg(x: Array) -> tuple[float, Array]:
        sharpness, noise = np.exp(-2 * x[:4]), np.exp(x[5])
        signal = np.exp(x[4] - squares @ sharpness / 2)
        try:
            factor = np.linalg.cholesky(signal + noise * np.eye(60))
            root = np.linalg.inv(factor)
        except np.linalg.LinAlgError:
            return np.inf, np.full(6, np.nan)
        inverse = root.T @ root
        alpha = inverse @ y
        slope = (inverse - np.outer(alpha, alpha)) / 2
        g_lengths = np.tensordot(slope * signal, squares) * sharpness
        f = y @ alpha / 2 + np.log(factor.diagonal()).sum()
        return f, np.append(g_lengths, [np.sum(slope * signal), noise * slope.trace()])

    return fg, rng.normal([0, 0, 0, 0, 0, -2], 0.5)
