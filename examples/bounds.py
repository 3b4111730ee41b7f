"""Unmix a spectrum into non-negative amounts of 40 overlapping lines, beside L-BFGS-B."""

import numpy as np
from scipy.optimize import minimize, nnls

import conictr

rng = np.random.default_rng(0)
wavelengths, centres = np.linspace(0, 1, 300), np.linspace(0, 1, 40)
lines = np.exp(-(((wavelengths[:, None] - centres) / 0.03) ** 2))
amounts = np.where(rng.random(40) < 0.2, rng.uniform(1, 3, 40), 0)
spectrum = lines @ amounts + 0.02 * rng.standard_normal(300)


def misfit(x):
    residual = lines @ x - spectrum
    return residual @ residual, 2 * residual @ lines


exact, _ = nnls(lines, spectrum)
print(f"{'method':10} {'evaluations':>11} {'at zero':>8} {'error':>8}")
for name, method in [("L-BFGS-B", "L-BFGS-B"), ("conictr", conictr.method)]:
    result = minimize(misfit, np.ones(40), jac=True, bounds=[(0, None)] * 40, method=method)
    error = np.abs(result.x - exact).max()
    print(f"{name:10} {result.nfev:11} {np.sum(result.x == 0):8} {error:8.0e}")
