"""Fits of ten parameters to any number of terms."""

import numpy as np
from scipy.special import expit

from ..problem import Array
from .fit import Fit

N = 10


def curve(m: int) -> Fit:
    """Three peaks on a level."""
    rng, t = np.random.default_rng(0), np.linspace(0, 10, m)
    truth = np.array([0.5, 3, 2, 0.4, 2, 5, 0.7, 4, 8, 0.5])

    def model(p: Array) -> Array:
        return p[0] + sum(h * np.exp(-0.5 * ((t - c) / w) ** 2) for h, c, w in p[1:].reshape(3, 3))

    y = rng.normal(model(truth), 0.05)
    x0 = truth * [1.4, 0.7, 1.05, 1.3, 1.3, 0.97, 0.8, 0.8, 1.02, 1.3]
    return Fit(f"peaks/{m}", "squares", lambda p: model(p) - y, x0, truth)


def likelihood(m: int) -> Fit:
    """A logistic regression."""
    rng = np.random.default_rng(0)
    truth, design = rng.normal(0, 0.4, N), rng.standard_normal((m, N))
    design *= np.where(rng.random(m) < expit(design @ truth), -1, 1)[:, None]
    return Fit(
        f"logistic/{m}", "likelihood", lambda b: np.log1p(np.exp(design @ b)), 0 * truth, truth
    )


FITS = {"squares": curve, "likelihood": likelihood}
