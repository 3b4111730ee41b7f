"""Many small fits of one shape, with a compiled objective: a peak on a flat background."""

import math

import numba
import numpy as np

from .problem import Array

TIMES = np.linspace(-3, 3, 24)
START = np.array([1.0, 0.0, 1.0, 0.0])  # height, position, width, background


@numba.njit
def peak_misfit(x: Array, t: Array, y: Array) -> tuple[float, Array]:
    """Half the sum of squared residuals, and its gradient."""
    height, position, width, background = x
    value, gradient = 0.0, np.zeros(4)
    for i in range(t.size):
        u = (t[i] - position) / width
        shape = math.exp(-0.5 * u * u)
        residual = height * shape + background - y[i]
        value += 0.5 * residual * residual
        gradient[0] += residual * shape
        gradient[1] += residual * height * shape * u / width
        gradient[2] += residual * height * shape * u * u / width
        gradient[3] += residual
    return value, gradient


def peak(t: Array, height: float, position: float, width: float, background: float) -> Array:
    return height * np.exp(-0.5 * ((t - position) / width) ** 2) + background


@numba.njit
def peak_residuals(x: Array, t: Array, y: Array) -> Array:
    return x[0] * np.exp(-0.5 * ((t - x[1]) / x[2]) ** 2) + x[3] - y


def peaks(count: int) -> tuple[Array, Array]:
    """Return the starts and the noisy data of `count` fits, one in each row."""
    rng = np.random.default_rng(0)
    low, high = [1.0, -0.7, 0.6, -0.3], [2.0, 0.7, 1.2, 0.3]
    data = peak(TIMES, *rng.uniform(low, high, (count, 4)).T[..., None])
    return np.tile(START, (count, 1)), data + rng.normal(0, 0.05, data.shape)
