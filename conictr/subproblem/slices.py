"""The best point of each slice e'x = p.

On a slice the denominator is constant. With x = pe + Zz in the basis of `basis`, what is left is
the classical trust-region subproblem

    minimize  z'diag(d)z + 2z'Z'(pAe + (1 − κp)c/2)   over  ‖z‖² ≤ 1 − p².
"""

import math

import numpy as np

from conictr._jit import Array, kernel
from conictr.subproblem.secular import EPS, TINY, reach_sphere


def solve_slices(
    A: Array, c: Array, kappa: float, basis: Array, d: Array, p: Array
) -> tuple[Array, Array, Array]:
    """Return for each p the minimizer (as a row), its objective, and the multiplier of its ball."""
    e, Z = basis[0], basis[1:]
    denominator = 1.0 - kappa * p
    x, mu = p[:, None] * e, np.zeros(p.size)
    if d.size:
        linear = p[:, None] * (Z @ (A @ e)) + denominator[:, None] * (0.5 * (Z @ c))
        scale = max(np.abs(d).max(), np.abs(linear).max()) or 1.0
        lowest = int(d.argmin())
        shift = max(0.0, -d[lowest])
        gap, z = (d + shift) / scale + TINY, np.empty_like(linear)
        _solve_each(gap, lowest, bool(shift > 0.0), linear / scale, p, np.zeros(d.size), z, mu)
        x += z @ Z
        mu = shift + scale * mu
    w = x / denominator[:, None]
    return x, ((c + w @ A) * w).sum(axis=1), mu


@kernel
def _solve_each(
    gap: Array, lowest: int, fill: bool, g: Array, p: Array, zeros: Array, z: Array, tau: Array
) -> None:
    for j in range(p.size):
        radius = max(math.sqrt((1.0 - p[j]) * (1.0 + p[j])), EPS)
        tau[j] = reach_sphere(math.inf, 0.0, zeros, g[j], gap, lowest, radius, 0.0, fill, z[j])[1]
