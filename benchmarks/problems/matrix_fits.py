"""Factorizations and embeddings. Their symmetries make the Hessian singular at the answer."""

import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from .family import Instance
from .problem import Array


def completion(rng: Generator, rows: int = 30, columns: int = 20, rank: int = 3) -> Instance:
    """A matrix of low rank from half of its entries, with a small penalty on the factors."""
    data = rng.standard_normal((rows, rank)) @ rng.standard_normal((rank, columns))
    data += 0.1 * rng.standard_normal(data.shape)
    seen = rng.random(data.shape) < 0.5

    def fg(x: Array) -> tuple[float, Array]:
        U, V = np.split(x.reshape(-1, rank), [rows])
        R = seen * (U @ V.T - data)
        return (np.sum(R**2) + 0.1 * x @ x) / 2, np.append(R @ V, R.T @ U) + 0.1 * x

    return fg, rng.normal(0, 0.5, (rows + columns) * rank)


def factor_analysis(rng: Generator) -> Instance:
    """A covariance of 15 variables as three factors plus a diagonal, by maximum likelihood."""
    data = rng.standard_normal((400, 3)) @ rng.normal(0, 0.7, (3, 15))
    sample = np.cov(data + rng.uniform(0.6, 1.2, 15) * rng.standard_normal((400, 15)), rowvar=False)

    def fg(x: Array) -> tuple[float, Array]:
        loadings, unique = x[:45].reshape(15, 3), np.exp(x[45:])
        covariance = loadings @ loadings.T + np.diag(unique)
        try:
            inverse = np.linalg.inv(covariance)
        except np.linalg.LinAlgError:
            return np.inf, np.full(60, np.nan)
        slope = inverse - inverse @ sample @ inverse
        f = np.linalg.slogdet(covariance)[1] + np.sum(inverse * sample)
        return f, np.append(2 * slope @ loadings, slope.diagonal() * unique)

    return fg, rng.normal(0, 0.5, 60)


def multidimensional_scaling(rng: Generator) -> Instance:
    """Forty points in the plane that keep their distances in five dimensions: Kruskal's stress."""
    points = rng.standard_normal((40, 5)) * [3, 2, 1, 0.5, 0.5]
    target = cdist(points, points)

    def fg(x: Array) -> tuple[float, Array]:
        Y = x.reshape(40, 2)
        distance = cdist(Y, Y)
        R = distance - target
        pull = R / (distance + np.eye(40))
        return np.sum(R**2) / 2, 2 * (pull.sum(axis=1)[:, None] * Y - pull @ Y).ravel()

    return fg, rng.standard_normal(80)


def tensor_decomposition(rng: Generator) -> Instance:
    """A noisy 10 × 10 × 10 tensor as the sum of three outer products."""
    data = np.einsum("ir,jr,kr->ijk", *rng.standard_normal((3, 10, 3)))
    data += 0.2 * rng.standard_normal(data.shape)

    def fg(x: Array) -> tuple[float, Array]:
        A, B, C = x.reshape(3, 10, 3)
        R = np.einsum("ir,jr,kr->ijk", A, B, C) - data
        g = [
            np.einsum("ijk,jr,kr->ir", R, B, C),
            np.einsum("ijk,ir,kr->jr", R, A, C),
            np.einsum("ijk,ir,jr->kr", R, A, B),
        ]
        return np.sum(R**2) / 2, np.ravel(g)

    return fg, rng.normal(0, 0.5, 90)
