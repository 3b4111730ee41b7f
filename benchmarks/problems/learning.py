"""Regularized likelihoods with thousands of parameters, started at zero."""

import numpy as np
from numpy.random import Generator
from scipy.sparse import csr_array
from scipy.special import expit

from .family import Instance
from .likelihoods import multinomial_loss
from .problem import Array


def _zipf(rng: Generator, levels: int, size: int) -> Array:
    """Draw from a few common levels and a long tail of rare ones."""
    odds = 1 / np.arange(10, levels + 10)
    return rng.choice(levels, size, p=odds / odds.sum())


def text_classifier(rng: Generator) -> Instance:
    """Logistic regression on the counts of 5,000 words in 3,000 short documents."""
    documents = np.repeat(np.arange(3000), 25)
    X = csr_array(
        (np.ones(documents.size), (documents, _zipf(rng, 5000, documents.size))), (3000, 5000)
    )
    y = rng.random(3000) < expit(X @ rng.normal(0, 0.5, 5000))

    def fg(w: Array) -> tuple[float, Array]:
        z = X @ w
        return np.logaddexp(0, z).sum() - y @ z + w @ w / 2, X.T @ (expit(z) - y) + w

    return fg, np.zeros(5000)


def image_classifier(rng: Generator) -> Instance:
    """Multinomial regression for ten classes on 100 dense, correlated features in (0, 1)."""
    labels = rng.integers(10, size=800)
    latent = rng.normal(0, 0.7, (10, 15))[labels] + rng.standard_normal((800, 15))
    X = expit(latent @ rng.normal(0, 0.4, (15, 100)) + rng.normal(0, 0.5, (800, 100)))
    Y = np.eye(10)[labels]

    return multinomial_loss(X, Y), np.zeros(1000)


def crossed_effects(rng: Generator) -> Instance:
    """Poisson counts with an effect for each of 1,500 customers and 500 products."""
    customer, product = _zipf(rng, 1500, 15_000), 1500 + _zipf(rng, 500, 15_000)
    truth = rng.normal(0.3, 0.5, 2000)
    y = rng.poisson(np.exp(truth[customer] + truth[product]))

    def fg(w: Array) -> tuple[float, Array]:
        z = w[customer] + w[product]
        rate = np.exp(z)
        g = np.bincount(customer, rate - y, 2000) + np.bincount(product, rate - y, 2000)
        return rate.sum() - y @ z + w @ w, g + 2 * w

    return fg, np.zeros(2000)
