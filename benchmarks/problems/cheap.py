"""Objectives of any size that cost a few NumPy calls, so that a solver's own time shows.

Each has the least value 0, so rounding in f does not stop a line search short of a small gradient.
"""

import numpy as np
from scipy.optimize import Bounds

from .family import Instance
from .problem import Array, ValueAndGradient


def box(fg: ValueAndGradient, x0: Array) -> Bounds:
    """Bounds on every variable, of which up to a half come to hold the answer.

    Every second variable has one a short way downhill, and half of those start on it.
    """
    room = np.resize([0, 100, 0.2, 100], x0.size) * np.random.default_rng(0).uniform(
        0.5, 1, x0.size
    )
    falls = fg(x0)[1] > 0
    return Bounds(x0 - np.where(falls, room, 100), x0 + np.where(falls, 100, room))


def rosenbrock(n: int) -> Instance:
    """Rosenbrock's valley, chained: a long run, of about 5n iterations."""

    def fg(x: Array) -> tuple[float, Array]:
        head = x[:-1]
        across, along = x[1:] - head * head, head - 1
        g = np.zeros(n)
        g[:-1] = 2 * along - 400 * head * across
        g[1:] += 200 * across
        return 100 * (across @ across) + along @ along, g

    return fg, np.resize([-1.2, 1.0], n)


def broyden(n: int) -> Instance:
    """Broyden's tridiagonal equations as a sum of squares: well conditioned, and a short run."""

    def fg(x: Array) -> tuple[float, Array]:
        r = (3 - 2 * x) * x + 1
        r[1:] -= x[:-1]
        r[:-1] -= 2 * x[1:]
        g = (3 - 4 * x) * r
        g[:-1] -= r[1:]
        g[1:] -= 2 * r[:-1]
        return r @ r / 2, g

    return fg, np.full(n, -1.0)


def quartic(n: int) -> Instance:
    """A convex quartic whose curvatures at the answer span two decades, in random directions."""
    rng = np.random.default_rng(n)
    A = np.geomspace(1, 10, n)[:, None] * np.linalg.qr(rng.standard_normal((n, n)))[0]

    def fg(x: Array) -> tuple[float, Array]:
        r, square = A @ x, x * x
        return r @ r / 2 + square @ square / 4, r @ A + square * x

    return fg, rng.standard_normal(n)


def nearly_free(n: int) -> Instance:
    """A diagonal quadratic: two passes over memory, and hard enough to keep any solver busy.

    The curvatures span six decades.
    """
    curvature = np.geomspace(1e-6, 1, n)

    def fg(x: Array) -> tuple[float, Array]:
        g = curvature * x
        return x @ g / 2, g

    return fg, np.ones(n)
