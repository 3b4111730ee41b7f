"""Swap in a model update of your own: Powell's symmetric Broyden formula."""

import numpy as np
from scipy.optimize import rosen, rosen_der

import conictr


class SymmetricBroyden:
    """The least change to B, in the Frobenius norm, that meets the secant equation."""

    def update(self, curvature, step, change):
        miss = change - curvature @ step
        dual = step / (step @ step)
        cross = np.outer(miss, dual)
        return curvature + cross + cross.T - (miss @ step) * np.outer(dual, dual)


for name, model in [("symmetric Broyden", SymmetricBroyden()), ("default", "auto")]:
    result = conictr.minimize(rosen, [-1.2, 1.0], jac=rosen_der, model=model)
    assert result.success
    print(f"{name:18} {result.nfev:4} evaluations, x = {result.x.round(4)}")
