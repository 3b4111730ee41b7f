"""The active set: problems whose answers have many variables on a bound, n from 5 to 100,000.

Most of CUTEst's bounds never come into play. These are the models in which bounds do the work. The
data are synthetic, and each problem starts where its users would start it.
"""

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter
from scipy.optimize import Bounds
from scipy.special import expit

from .family import BoundedInstance, draw
from .problem import Array, Problem, ValueAndGradient
from .regressions import features

NON_NEGATIVE = Bounds(0, np.inf)


def _least_squares(A: Array, y: Array) -> ValueAndGradient:
    def fg(x: Array) -> tuple[float, Array]:
        r = A @ x - y
        return r @ r / 2, r @ A

    return fg


def _sparse(rng: Generator, n: int, share: float) -> Array:
    """Positive entries in that share of the places, and zeros in the rest."""
    return rng.uniform(0.5, 2, n) * (rng.permutation(n) < share * n)


def unmixing(rng: Generator) -> BoundedInstance:
    """The amounts of five compounds with overlapping spectra, most of which are absent."""
    spectra = np.exp(-((np.linspace(0, 6, 80)[:, None] - np.arange(1, 6)) ** 2))
    y = spectra @ _sparse(rng, 5, 0.4) - 0.05 + 0.02 * rng.standard_normal(80)
    return _least_squares(spectra, y), np.ones(5), NON_NEGATIVE


def non_negative_fit(rng: Generator) -> BoundedInstance:
    """Least squares on correlated columns that nobody standardized."""
    X = features(rng, 150, 100, spread=1.5)
    y = X @ _sparse(rng, 100, 0.3) + rng.standard_normal(150)
    return _least_squares(X, y), rng.random(100), NON_NEGATIVE


def monotone_fit(rng: Generator) -> BoundedInstance:
    """A rising curve through noisy points, as the sum of its increments."""
    t = np.linspace(0, 1, 60)
    y = 1 + np.tanh(8 * (t - 0.5)) + 0.3 * rng.standard_normal(60)
    return _least_squares(np.tri(60), y), np.full(60, 1 / 30), NON_NEGATIVE


def logistic_lasso(rng: Generator) -> BoundedInstance:
    """An ℓ₁ penalty made smooth, by splitting each weight into its two signs."""
    X = features(rng, 300, 100, spread=1)
    y = rng.random(300) < expit(X @ (_sparse(rng, 100, 0.1) * rng.choice([-1, 1], 100)))

    def fg(x: Array) -> tuple[float, Array]:
        z = X @ (x[:100] - x[100:])
        g = (expit(z) - y) @ X
        return np.logaddexp(0, z).sum() - y @ z + 4 * x.sum(), np.append(g, -g) + 4

    return fg, np.zeros(200), NON_NEGATIVE


def factorization(
    rng: Generator, rows: int = 30, columns: int = 20, rank: int = 4
) -> BoundedInstance:
    """Non-negative factors of a matrix. A small penalty settles how they share their scale."""
    left, right = (_sparse(rng, rank * size, 0.4).reshape(size, rank) for size in (rows, columns))
    data = left @ right.T + 0.1 * rng.standard_normal((rows, columns))

    def fg(x: Array) -> tuple[float, Array]:
        W, H = np.split(x.reshape(-1, rank), [rows])
        R = W @ H.T - data
        return (np.sum(R**2) + x @ x) / 2, np.vstack([R @ H, R.T @ W]).ravel() + x

    return fg, rng.random(rank * (rows + columns)), NON_NEGATIVE


def large_factorization(rng: Generator) -> BoundedInstance:
    return factorization(rng, rows=300, columns=120, rank=8)


def kernel_svm(rng: Generator) -> BoundedInstance:
    """The dual of a support vector machine with a Gaussian kernel, the offset within it."""
    X = rng.standard_normal((200, 4))
    y = np.sign(X[:, 0] * X[:, 1] + X[:, 2] + 0.3 * rng.standard_normal(200))
    Q = np.outer(y, y) * (1 + np.exp(-np.sum((X[:, None] - X) ** 2, axis=2) / 4))

    def fg(x: Array) -> tuple[float, Array]:
        Qx = Q @ x
        return x @ Qx / 2 - x.sum(), Qx - 1

    return fg, np.zeros(200), Bounds(0, 2)


def linear_svm(rng: Generator) -> BoundedInstance:
    """The dual of a linear support vector machine, with the squared hinge loss."""
    X = features(rng, 3000, 30) / np.sqrt(30)
    Z = X * np.sign(X @ rng.standard_normal(30) + 0.1 * rng.standard_normal(3000))[:, None]

    def fg(x: Array) -> tuple[float, Array]:
        w = x @ Z
        return w @ w / 2 + x @ x / 4 - x.sum(), Z @ w + x / 2 - 1

    return fg, np.zeros(3000), NON_NEGATIVE


def star_field(rng: Generator, side: int = 64) -> BoundedInstance:
    """Undo the blur of points of light on a black sky."""

    def blur(u: Array) -> Array:
        return gaussian_filter(u.reshape(side, side), 1.2, mode="wrap").ravel()  # its own adjoint

    seen = blur(_sparse(rng, side**2, 0.03)) + 0.005 * rng.standard_normal(side**2)

    def fg(x: Array) -> tuple[float, Array]:
        r = blur(x) - seen
        return (r @ r + 1e-3 * x @ x) / 2, blur(r) + 1e-3 * x

    return fg, seen.clip(0), NON_NEGATIVE


def segmentation(rng: Generator, side: int = 100) -> BoundedInstance:
    """Each pixel's share, from 0 to 1, in the foreground of a noisy image."""
    shapes = np.sign(gaussian_filter(rng.standard_normal((side, side)), 6, mode="wrap"))
    evidence = (shapes + rng.standard_normal((side, side))).ravel() / 10

    def fg(x: Array) -> tuple[float, Array]:
        u = x.reshape(side, side)
        rough = 4 * u - sum(np.roll(u, shift, axis) for shift in (1, -1) for axis in (0, 1))
        return x @ (rough.ravel() / 2 - evidence), rough.ravel() - evidence

    return fg, np.full(side**2, 0.5), Bounds(0, 1)


def large_segmentation(rng: Generator) -> BoundedInstance:
    return segmentation(rng, side=317)


def variance_components(rng: Generator) -> BoundedInstance:
    """A mixed model with nine grouping factors, of which three matter, and a residual variance."""
    groups = rng.integers(8, size=(9, 80))
    parts = np.array([*(labels[:, None] == labels for labels in groups), np.eye(80)])
    truth = np.append(_sparse(rng, 9, 1 / 3), 1)
    y = np.linalg.cholesky(np.tensordot(truth, parts, 1)) @ rng.standard_normal(80)

    def fg(x: Array) -> tuple[float, Array]:
        covariance = np.tensordot(x, parts, 1)
        inverse = np.linalg.inv(covariance)
        alpha = inverse @ y
        f = y @ alpha + np.linalg.slogdet(covariance)[1]
        return f / 2, np.tensordot(parts, inverse - np.outer(alpha, alpha)) / 2

    return fg, np.full(10, y.var() / 10), Bounds([0] * 9 + [1e-3], np.inf)


def mixing_weights(rng: Generator) -> BoundedInstance:
    """The weights of 30 fixed normals in a mixture. They sum to 1 at the minimizer, unasked."""
    data = rng.choice([-3, 0, 4], 500) + rng.standard_normal(500)
    densities = np.exp(-((data[:, None] - np.linspace(-8, 8, 30)) ** 2) / 2)

    def fg(x: Array) -> tuple[float, Array]:
        mixed = densities @ x + 1e-6  # outliers, and a finite value in the corner of the box
        return x.sum() - np.log(mixed).mean(), 1 - (1 / mixed) @ densities / 500

    return fg, np.full(30, 1 / 30), NON_NEGATIVE


FAMILIES = {
    "fit": (unmixing, non_negative_fit, monotone_fit, logistic_lasso),
    "factorization": (factorization, large_factorization),
    "dual": (kernel_svm, linear_svm),
    "image": (star_field, segmentation, large_segmentation),
    "likelihood": (variance_components, mixing_weights),
}


def load() -> list[Problem]:
    return draw(FAMILIES, draws=2, budget=5000)
