"""Restore an image from photon counts: 25,600 variables, with and without Hessian products.

The unknowns are the logarithms of the intensities. The objective is the Poisson likelihood plus
total variation, which keeps edges sharp.
"""

import numpy as np
import scipy.optimize

import conictr

SIDE, WEIGHT, SMOOTHING, GTOL = 160, 3.0, 0.05, 1e-3

row, column = np.indices((SIDE, SIDE)) / SIDE
truth = 5.0 + 40 * (np.hypot(row - 0.4, column - 0.4) < 0.25) + 400 * (row + column > 1.5)
counts = np.random.default_rng(0).poisson(truth).ravel()


def edges(x):
    image = x.reshape(SIDE, SIDE)
    return np.array([np.roll(image, -1, axis) - image for axis in (0, 1)])


def edges_transposed(field):
    return sum(np.roll(field[axis], 1, axis) - field[axis] for axis in (0, 1)).ravel()


def value_and_gradient(x):
    jump, rate = edges(x), np.exp(x)
    size = np.sqrt(np.sum(jump**2, axis=0) + SMOOTHING**2)
    value = np.sum(rate - counts * x) + WEIGHT * size.sum()
    return value, rate - counts + WEIGHT * edges_transposed(jump / size)


def hessian_times(x, p):
    jump, change = edges(x), edges(p)
    size = np.sqrt(np.sum(jump**2, axis=0) + SMOOTHING**2)
    across = change - jump * np.sum(jump * change, axis=0) / size**2
    return np.exp(x) * p + WEIGHT * edges_transposed(across / size)


start = np.log(counts + 1.0)
runs = {
    "SciPy L-BFGS-B": {"method": "L-BFGS-B", "options": {"gtol": GTOL, "ftol": 0}},
    "conictr": {"method": conictr.method, "tol": GTOL},
    "conictr, hessp": {"method": conictr.method, "tol": GTOL, "hessp": hessian_times},
}
print(f"{'':16}evaluations  products  relative error")
print(f"{'the raw counts':37}{np.std(counts / truth.ravel()):16.3f}")
for name, given in runs.items():
    result = scipy.optimize.minimize(value_and_gradient, start, jac=True, **given)
    error = np.std(np.exp(result.x) / truth.ravel())
    print(f"{name:16}{result.nfev:11}{result.get('nhev', 0):10}{error:16.3f}")
