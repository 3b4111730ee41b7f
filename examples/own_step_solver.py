"""Drive a run with a subproblem solver of one's own: Powell's dogleg, for the conic model."""

import numpy as np
from scipy.optimize import rosen, rosen_der

import conictr


class Dogleg:
    """Follow the dogleg path of the quadratic c'w + w'Aw, and map it back by x = w/(1 + a'w)."""

    def solve(self, A, c, a, beta):
        if np.linalg.eigvalsh(A)[0] <= 0 or not c.any():
            return -c  # no better than the Cauchy point, so conictr takes its own step
        cauchy, newton = -c * (c @ c) / (2 * c @ A @ c), np.linalg.solve(2 * A, -c)
        t = np.linspace(0, 1, 200)[:, None]
        path = np.vstack([t * cauchy, cauchy + t * (newton - cauchy)])
        stretch = 1 + path @ a
        feasible = (np.linalg.norm(path, axis=1) <= stretch) & (beta * stretch <= 1)
        return path[feasible][-1] / stretch[feasible][-1]


for step in ["auto", "direct", "dinkelbach", Dogleg()]:
    result = conictr.minimize(rosen, [-1.2, 1, 0.7], jac=rosen_der, step=step)
    name = step if isinstance(step, str) else type(step).__name__
    print(f"{name:>10}: f = {result.fun:.1e} after {result.nfev} evaluations")
    assert result.success
