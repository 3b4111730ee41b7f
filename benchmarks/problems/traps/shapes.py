"""Functions whose shape misleads: far basins, no minimizer, level starts, kinks, wrong slopes."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.optimize import Bounds, linprog

from ..analytic import Analytic, log_sum_exp, softplus
from ..problem import Array
from .trap import TOLERANCE, Place, Trap, around, least_is, nowhere


def _egg_crate(x0: Array) -> Trap:
    def value(x: Array) -> float:
        return np.prod(np.cos(x))

    def judge(x: Array) -> Place:
        if not value(x) <= -1 + TOLERANCE:
            return Place.NO_MINIMIZER
        return Place.ANSWER if np.linalg.norm(x - x0) <= 10 else Place.OTHER_MINIMIZER

    return Trap(value, Analytic(value), x0, Bounds(-1e4, 1e4), judge)


def near_a_summit(rng: Generator) -> Trap:
    """A product of cosines, where the answer is a minimizer within 10 of the start."""
    return _egg_crate(10 ** rng.uniform(-2, -0.5) * rng.uniform(0.5, 2, rng.integers(2, 4)))


def overflow_past_a_plain(rng: Generator) -> Trap:
    """A long slope, then a wall on which `math.exp` soon raises."""
    rate, x0 = rng.uniform(1, 4), np.array([rng.uniform(10, 30), 0])

    def fg(x: Array) -> tuple[float, Array]:
        wall, off = 5 * math.exp(-rate * x[0]), x[1] - 1
        f = 5 * rate * x[0] + wall * (1 + off**2)
        return f, np.array([rate * (5 - wall * (1 + off**2)), 2 * wall * off])

    def judge(x: Array) -> Place:
        return least_is(5, lambda x: fg(x)[0])(x) if x[0] > -1 else Place.NO_MINIMIZER

    return Trap(lambda x: fg(x)[0], fg, x0, Bounds(-1e4, 1e4), judge)


def factored_covariance(rng: Generator) -> Trap:
    """Two variances of a one-way random-effects model, by a Cholesky factor that may raise."""
    y = rng.normal(0, 3, (6, 1)) + rng.normal(0, 0.3, (6, 5))
    within, between = y.var(axis=1, ddof=1).mean(), 5 * np.mean(y.mean(axis=1) ** 2)
    answer = np.log([(between - within) / 5, within])

    def fg(x: Array) -> tuple[float, Array]:
        shared, own = math.exp(x[0]), math.exp(x[1])
        factor = np.linalg.cholesky(shared + own * np.eye(5))
        root = np.linalg.inv(factor)
        scores = root.T @ root @ y.T
        slope = (6 * root.T @ root - scores @ scores.T) / 2
        f = 6 * np.log(factor.diagonal()).sum() + np.sum((root @ y.T) ** 2) / 2
        return f, np.array([shared * slope.sum(), own * slope.trace()])

    def by_eigenvalues(x: Array) -> float:
        own, whole = np.exp(x[1]), np.exp(x[1]) + 5 * np.exp(x[0])
        return 12 * (x[1] + within / own) + 3 * (np.log(whole) + between / whole)

    judge = least_is(by_eigenvalues(answer), by_eigenvalues, margin=30 * TOLERANCE)
    return Trap(lambda x: fg(x)[0], fg, rng.uniform(3, 9, 2), Bounds(-1e3, 1e3), judge)


def separated_classes(rng: Generator) -> Trap:
    n = rng.integers(2, 6)
    X = np.column_stack([np.ones(50), rng.normal(0, 10 ** rng.uniform(0, 1), (50, n - 1))])
    direction = np.append(0.2, rng.uniform(0.5, 1, n - 1))
    X *= np.sign(X @ direction)[:, None]

    def value(w: Array) -> float:
        return softplus(-X @ w).sum()

    return Trap(value, Analytic(value), np.zeros(n), Bounds(-1, np.inf), nowhere, should_fail=True)


def collapsing_mixture(rng: Generator) -> Trap:
    """Two normals, one started beside a repeated value. A proper local minimizer is right too."""
    data = np.append(rng.normal(0, 0.7, 50), np.full(rng.integers(3, 8), 3.0))[:, None]

    def value(x: Array) -> float:
        return -log_sum_exp(-(((data - x[:2]) * np.exp(-x[2:])) ** 2) / 2 - x[2:]).sum()

    def judge(x: Array) -> Place:
        proper = np.abs(x).max() < 5 and np.abs(Analytic(value)(x)[1]).max() < 1e-2
        return Place.ANSWER if proper else Place.NO_MINIMIZER

    x0, bounds = rng.normal([0, 2.8, 0, -1], 0.1), Bounds([-9, -9, -np.inf, -np.inf], 9)
    return Trap(value, Analytic(value), x0, bounds, judge, should_fail=True)


def endless_slope(rng: Generator) -> Trap:
    """f falls without limit, and ever more slowly."""
    weight = 10 ** rng.uniform(-1, 1)

    def value(x: Array) -> float:
        return (x[1] - 1) ** 2 - weight * np.log1p(x[0] ** 2)

    x0, bounds = rng.uniform(1, 3, 2), Bounds([0, -9], [np.inf, 9])
    return Trap(value, Analytic(value), x0, bounds, nowhere, should_fail=True)


def fading_term(rng: Generator) -> Trap:
    floor, centre = 10 ** rng.uniform(-1, 2), rng.standard_normal(rng.integers(1, 5))

    def value(x: Array) -> float:
        return floor + np.exp(x[0]) + np.sum((x[1:] - centre) ** 2)

    x0 = np.zeros(1 + centre.size)
    return Trap(value, Analytic(value), x0, Bounds(-np.inf, 9), least_is(floor, value))


def vanishing_variance(rng: Generator) -> Trap:
    """A meta-analysis of studies that agree too well, so that a log-variance heads for −∞."""
    variances = rng.uniform(1, 3, 15)
    y = 2 + 0.4 * np.sqrt(variances) * rng.standard_normal(15)

    def value(x: Array) -> float:
        total = variances + np.exp(x[1])
        return np.sum(np.log(total) + (y - x[0]) ** 2 / total) / 2

    least = value(np.array([np.average(y, weights=1 / variances), -np.inf]))
    return Trap(value, Analytic(value), np.zeros(2), Bounds(-np.inf, 9), least_is(least, value))


def on_a_summit(rng: Generator) -> Trap:
    return _egg_crate(2 * np.pi * rng.integers(0, 2) * np.ones(rng.integers(2, 6)))


def on_a_ridge(rng: Generator) -> Trap:
    """By symmetry the last variable has no slope, all the way down to a saddle."""
    centre, well = rng.standard_normal(rng.integers(1, 8)), 10 ** rng.uniform(-0.5, 0.5)

    def value(x: Array) -> float:
        return 1 + np.sum((x[:-1] - centre) ** 2) + (x[-1] ** 2 - well**2) ** 2

    x0 = np.append(np.ones(centre.size), 0)
    return Trap(value, Analytic(value), x0, Bounds(-9, 9), least_is(1, value))


def zero_factors(rng: Generator) -> Trap:
    """A matrix of rank one, from zeros. No single variable changes f there."""
    data = np.outer(rng.normal(0, 2, 4), rng.normal(0, 2, 3)) + rng.normal(0, 0.3, (4, 3))

    def value(x: Array) -> float:
        return np.sum((np.outer(x[:4], x[4:]) - data) ** 2)

    least = np.sum(np.linalg.svd(data, compute_uv=False)[1:] ** 2)
    return Trap(value, Analytic(value), np.zeros(7), Bounds(-1e3, 1e3), least_is(least, value))


def _regression(rng: Generator) -> tuple[Array, Array]:
    n = rng.integers(2, 6)
    X = np.column_stack([np.ones(40), rng.standard_normal((40, n - 1))])
    return X, X @ rng.uniform(1, 3, n) + rng.standard_normal(40)


def absolute_errors(rng: Generator) -> Trap:
    """The least value is that of the dual linear program."""
    X, y = _regression(rng)

    def fg(w: Array) -> tuple[float, Array]:
        r = X @ w - y
        return np.abs(r).sum(), np.sign(r) @ X

    x0 = np.zeros(X.shape[1])
    least = -linprog(-y, A_eq=X.T, b_eq=x0, bounds=(-1, 1)).fun
    return Trap(lambda w: fg(w)[0], fg, x0, Bounds(-50, 50), least_is(least, lambda w: fg(w)[0]))


def soft_threshold(rng: Generator) -> Trap:
    """A bowl with an ℓ₁ penalty, which puts some variables of the answer on its kinks."""
    n = rng.integers(2, 7)
    centre, curvature = np.append(0.1, rng.normal(0, 2, n - 1)), rng.uniform(0.5, 4, n)

    def fg(x: Array) -> tuple[float, Array]:
        off = x - centre
        return 1 + curvature @ off**2 / 2 + np.abs(x).sum(), curvature * off + np.sign(x)

    answer = np.sign(centre) * np.maximum(np.abs(centre) - 1 / curvature, 0)
    judge = least_is(fg(answer)[0], lambda x: fg(x)[0])
    return Trap(lambda x: fg(x)[0], fg, rng.normal(0, 3, n), Bounds(-50, 50), judge)


def _miscoded(rng: Generator, spoil: Callable[[Array, Array], Array]) -> Trap:
    """Ridge regression, with the gradient that `spoil` makes of its two terms."""
    X, y = _regression(rng)
    answer = np.linalg.solve(X.T @ X + 3 * np.eye(X.shape[1]), y @ X)

    def fg(w: Array) -> tuple[float, Array]:
        r = X @ w - y
        return r @ r + 3 * w @ w, spoil(2 * r @ X, 6 * w)

    x0, judge = rng.standard_normal(answer.size), least_is(fg(answer)[0], lambda w: fg(w)[0])
    return Trap(None, fg, x0, around(x0, answer), judge, should_fail=True)


def wrong_sign(rng: Generator) -> Trap:
    return _miscoded(
        rng, lambda fit, penalty: np.append(-1, np.ones(fit.size - 1)) * (fit + penalty)
    )


def forgotten_term(rng: Generator) -> Trap:
    return _miscoded(rng, lambda fit, penalty: fit)


def forgotten_entry(rng: Generator) -> Trap:
    return _miscoded(rng, lambda fit, penalty: np.append((fit + penalty)[:-1], 0))
