"""A decay and a logistic regression, with answers that owe nothing to conictr."""

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit

import conictr

RANDOM = np.random.default_rng(0)
T = np.linspace(0.0, 10.0, 60)
Y = 5.0 * np.exp(-T / 2.0) + 1.0 + 0.05 * RANDOM.normal(size=T.size)
ONES = np.ones(3)

DESIGN = np.column_stack([np.ones(300), RANDOM.normal(45, 12, 300), RANDOM.lognormal(10, 0.5, 300)])
CHOSEN = RANDOM.random(300) < expit(DESIGN @ [-3.0, 0.04, 4e-5])
ZEROS = np.zeros(3)


def curve(b):
    return b[0] * np.exp(-T / b[1]) + b[2]


def residuals(b):
    return curve(b) - Y


def jacobian(b):
    decay = np.exp(-T / b[1])
    return np.column_stack([decay, b[0] * T / b[1] ** 2 * decay, np.ones(T.size)])


def logit(b):
    return np.logaddexp(0.0, DESIGN @ b) - CHOSEN * (DESIGN @ b)


def scores(b):
    return (expit(DESIGN @ b) - CHOSEN)[:, None] * DESIGN


def _by_newton():
    b = ZEROS
    for _ in range(20):
        p = expit(DESIGN @ b)
        b = b - np.linalg.solve(DESIGN.T * (p * (1.0 - p)) @ DESIGN, scores(b).sum(axis=0))
    return b


def tightly(fun, x0, **more):
    return least_squares(fun, x0, ftol=1e-15, xtol=1e-15, gtol=None, **more)


BEST = tightly(residuals, [5.0, 2.0, 1.0], jac=jacobian).x
LEAST = float(np.sum(residuals(BEST) ** 2))
BEST_LOGIT = _by_newton()
LEAST_LOGIT = float(logit(BEST_LOGIT).sum())


def by_complex_step(fun):
    return lambda b: np.column_stack([fun(b + 1e-30j * e).imag / 1e-30 for e in np.eye(b.size)])


def squares(fun=residuals, x0=ONES, **more):
    with np.errstate(all="ignore"):
        return conictr.minimize(fun, x0, terms="squares", **more)


def likelihood(fun=logit, x0=ZEROS, **more):
    with np.errstate(all="ignore"):
        return conictr.minimize(fun, x0, terms="likelihood", **more)


class Counted:
    """A function that keeps its points, and raises KeyboardInterrupt at one call."""

    def __init__(self, fun, fail_at=None):
        self.fun, self.fail_at, self.points = fun, fail_at, []

    def __call__(self, x):
        self.points.append(x.copy())
        if len(self.points) == self.fail_at:
            raise KeyboardInterrupt
        return self.fun(x)
