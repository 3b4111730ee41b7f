"""Relax a cluster of 13 Lennard-Jones atoms, with conictr beside two of SciPy's methods.

The least energy is −44.326801, that of an icosahedron.
"""

import numpy as np
from scipy.optimize import minimize

import conictr


def energy(x):
    """Return the energy of the atoms at x, and its gradient."""
    atoms = x.reshape(-1, 3)
    apart = atoms[:, None] - atoms
    squares = np.sum(apart**2, axis=2)
    np.fill_diagonal(squares, np.inf)
    sixth = squares**-3
    pull = 24 * (sixth - 2 * sixth**2) / squares
    return 2 * np.sum(sixth**2 - sixth), np.einsum("ij,ijk->ik", pull, apart).ravel()


# An icosahedron round one atom, shaken in ten ways.
golden = (1 + 5**0.5) / 2
corners = [np.roll([0, i, j], k) for i in (-1, 1) for j in (-golden, golden) for k in range(3)]
tidy = 0.6 * np.ravel([[0, 0, 0], *corners])
starts = tidy + 0.1 * np.random.default_rng(0).standard_normal((10, tidy.size))

print(f"{'method':10} {'evaluations':>11} {'worst energy':>13} {'successes':>10}")
for name, method, options in [
    ("BFGS", "BFGS", {}),
    ("L-BFGS-B", "L-BFGS-B", {"ftol": 0}),  # so that all three stop at the same gradient
    ("conictr", conictr.method, {}),
]:
    options = {"gtol": 1e-5, **options}
    runs = [minimize(energy, x0, jac=True, method=method, options=options) for x0 in starts]
    evaluations = np.mean([run.nfev for run in runs])
    worst, successes = max(run.fun for run in runs), sum(run.success for run in runs)
    print(f"{name:10} {evaluations:11.1f} {worst:13.6f} {successes:7}/{len(runs)}")
