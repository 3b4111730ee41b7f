"""Fit ten thousand decay curves with a compiled objective, then run a multistart in Python."""

import numba
import numpy as np

import conictr


@numba.njit
def misfit(x: np.ndarray, t: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray]:
    """Half the squared error of ``amplitude * exp(-rate * t)``, and its gradient."""
    value, gradient = 0.0, np.zeros(2)
    for i in range(t.size):
        decay = np.exp(-x[1] * t[i])
        residual = x[0] * decay - y[i]
        value += 0.5 * residual**2
        gradient[0] += residual * decay
        gradient[1] -= residual * decay * x[0] * t[i]
    return value, gradient


def camel(x: np.ndarray) -> float:
    """The six-hump camel: six local minima, of which two are global."""
    u, v = x
    return (4 - 2.1 * u**2 + u**4 / 3) * u**2 + u * v + 4 * (v**2 - 1) * v**2


rng = np.random.default_rng(0)
t = np.linspace(0, 4, 30)
truth = rng.uniform(0.5, 2.0, (10_000, 2))
curves = truth[:, :1] * np.exp(-truth[:, 1:] * t) + rng.normal(0, 0.01, (len(truth), t.size))

fits = conictr.minimize_many(misfit, np.ones_like(truth), (t,), row_args=(curves,), jac=True)
print(fits)
print("Median error of the parameters:", np.median(np.abs(fits.x - truth), axis=0).round(4))

minima = conictr.minimize_many(camel, rng.uniform(-2, 2, (30, 2)))
print("Values of the minima found:", np.unique(minima.fun.round(4)))
print(f"The best, from start {minima.best.index}, is at {minima.best.x.round(4)}")
