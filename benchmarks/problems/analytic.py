"""Exact gradients by complex steps, for objectives that are written as values alone.

For an analytic f, the imaginary part of f(x + ih·eⱼ)/h is the j-th slope. Nothing is subtracted, so
h can be tiny and the result is right to rounding. The functions here are safe to use in such an f.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .problem import Array

STEP = 1e-30


@dataclass(frozen=True)
class Analytic:
    """The value and gradient of a function that takes complex arguments too."""

    value: Callable[[Array], float]

    def __call__(self, x: Array) -> tuple[float, Array]:
        slopes = [np.imag(self.value(point)) for point in x + 1j * STEP * np.eye(x.size)]
        return self.value(x), np.array(slopes) / STEP


def softplus(z: Array) -> Array:
    """log(1 + exp z), without overflow."""
    positive = np.real(z) > 0
    return positive * z + np.log1p(np.exp(np.where(positive, -z, z)))


def logistic(z: Array) -> Array:
    return np.exp(-softplus(-z))


def log_sum_exp(scores: Array) -> Array:
    """Along the last axis."""
    top = scores.real.max(axis=-1)
    return top + np.log(np.exp(scores - top[..., None]).sum(axis=-1))


def normal_misfit(covariance: Array, scatter: Array) -> float:
    """(log det C + trace C⁻¹YY')/2, where Y is `scatter`. It is inf unless C can be factored."""
    try:
        np.linalg.cholesky(covariance.real)
        solved = np.linalg.solve(covariance, scatter)
    except np.linalg.LinAlgError:
        return np.inf
    phase, size = np.linalg.slogdet(covariance)
    return (size + np.log(phase) + np.sum(scatter * solved)) / 2
