"""Fit overdispersed counts on raw ages and incomes, from the observations and from their sum."""

import numpy as np
import scipy.optimize
import scipy.stats

import conictr

rng = np.random.default_rng(0)
age, income = rng.uniform(20, 80, 500), rng.lognormal(10.6, 0.5, 500)
design = np.column_stack([np.ones(500), age, income])
visits = rng.poisson(rng.gamma(2, np.exp(design @ [0.2, 0.025, -6e-6]) / 2))


def observations(x):
    """One negative log-likelihood for each person."""
    mean, size = np.exp(design @ x[:3]), x[3]
    return -scipy.stats.nbinom.logpmf(visits, size, size / (size + mean))


def total(x):
    return observations(x).sum()


x0, bounds = [0, 0, 0, 1], [(None, None)] * 3 + [(1e-8, None)]
with np.errstate(all="ignore"):  # a long first step overflows
    runs = {
        "L-BFGS-B on the sum": scipy.optimize.minimize(total, x0, bounds=bounds),
        "conictr on the sum": conictr.minimize(total, x0, bounds=bounds),
        "conictr on the terms": conictr.minimize(
            observations, x0, bounds=bounds, terms="likelihood"
        ),
    }
for name, result in runs.items():
    print(f"{name:21} f = {result.fun:.4f} after {result.nfev} calls")

fit = conictr.minimize(observations, x0, bounds=bounds, terms="likelihood", measure_hessian=True)
errors, robust = np.sqrt(np.diag(fit.cov)), np.sqrt(np.diag(fit.robust_cov))
for row in zip(["intercept", "age", "income", "size"], fit.x, errors, robust, strict=True):
    print("{:9} {:10.3g} ± {:.2g} (robust: {:.2g})".format(*row))
