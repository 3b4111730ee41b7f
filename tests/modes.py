"""One problem, posed to each mode of the minimizer."""

import numpy as np

import conictr

WITH_GRADIENT = ("dense", "limited", "hessian", "products")
MODES = (*WITH_GRADIENT, "differences")


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def rosenbrock_gradient(x):
    g = np.zeros_like(x)
    g[1:] = 200 * (x[1:] - x[:-1] ** 2)
    g[:-1] -= 2 * x[:-1] * g[1:] + 2 * (1 - x[:-1])
    return g


def hessian_of(gradient):
    """Exact, by the complex step."""

    def hessian(x):
        steps = 1e-30 * np.where(np.abs(x) > 1e-200, np.abs(x), 1.0)
        return np.array([np.imag(gradient(x + 1j * row)) for row in np.diag(steps)]).T / steps

    return hessian


def quiet(function):
    """The function without its own warnings, so that any warning is the minimizer's."""
    return np.errstate(all="ignore")(lambda *args: function(*args))


def solve(mode, fun, gradient, x0, hessian=None, **options):
    gradient, hessian = quiet(gradient), quiet(hessian or hessian_of(gradient))
    given = {
        "dense": {"jac": gradient},
        "limited": {"jac": gradient, "model": "l-bfgs"},
        "hessian": {"jac": gradient, "hess": hessian},
        "products": {"jac": gradient, "hessp": quiet(lambda x, p: hessian(x) @ p)},
        "differences": {},
    }
    return conictr.minimize(quiet(fun), x0, **given[mode], **options)


class Recorded:
    """A function that keeps what it was asked and what it answered."""

    def __init__(self, function):
        self.function, self.points, self.values = function, [], []

    def __call__(self, x, *args):
        self.points.append(x.copy())
        self.values.append(self.function(x, *args))
        return self.values[-1]
