"""`pcov`, by SciPy's conventions."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.optimize import OptimizeResult

from conictr._jit import Array
from conictr.fitting.parameters import listed

# Of the largest singular value, when each column has unit length. Less may be the error of J.
UNSEEN_BY_DIFFERENCES, UNSEEN = 1e-6, 1e-13
TAKES_PART = 1e-3  # a parameter's share of such a direction


def unscaled(fit: OptimizeResult, jac: Array, free: NDArray[np.bool_], differenced: bool) -> Array:
    """Return (J'J)⁻¹ in the free parameters, with an infinite variance where J leaves one open.

    The run's own inverse is the best, since the run knows the error of each column. But it takes a
    parameter that ends on a bound to be known, which SciPy does not, and it is of no robust loss.
    """
    if "hess" not in fit:
        return _inverse(jac, free, differenced)
    inverse = 2.0 * np.asarray(fit.hess_inv)
    if jac is not fit.terms_jac or not inverse.diagonal()[free].all():
        lost = np.isinf(inverse.diagonal())
        inverse = _inverse(jac, free, differenced)
        inverse[lost, lost] = math.inf
    return inverse


def errors(inverse: Array, variance: float) -> Array:
    """Return the standard errors. An infinite one stays so, even in a perfect fit."""
    diagonal = inverse.diagonal().copy()
    diagonal[np.isfinite(diagonal)] *= variance
    return np.sqrt(diagonal)


def scaled(inverse: Array, variance: float | None) -> tuple[Array, str]:
    """Return `pcov`, and why any of it is infinite. None stands for a variance that is unknown."""
    if variance is None:
        return np.full_like(inverse, math.inf), "There are no more data than parameters."
    lost = ~np.isfinite(inverse.diagonal())
    if not lost.any():
        return variance * inverse, ""
    unknown = lost | lost[:, None]
    pcov = np.where(unknown, math.inf, variance * np.where(unknown, 0.0, inverse))
    return pcov, f"Not determined by the data: {listed(np.flatnonzero(lost))}."


def _inverse(jac: Array, free: NDArray[np.bool_], differenced: bool) -> Array:
    inverse, columns = np.zeros((free.size, free.size)), jac[:, free]
    if not np.isfinite(columns).all():
        inverse[free, free] = math.inf
    elif free.any():
        norms = np.linalg.norm(columns, axis=0)
        norms[norms == 0] = 1.0
        upper = np.zeros((norms.size, norms.size))
        upper[: len(columns)] = np.linalg.qr(columns / norms, mode="r")
        _, values, turn = np.linalg.svd(upper)
        seen = values > values[0] * (UNSEEN_BY_DIFFERENCES if differenced else UNSEEN)
        root = turn[seen] / values[seen, None] / norms
        inverse[np.ix_(free, free)] = root.T @ root
        lost = np.flatnonzero(free)[np.linalg.norm(turn[~seen], axis=0) > TAKES_PART]
        inverse[lost, lost] = math.inf
    return inverse


def factorization(r: Array, jac: Array) -> dict[str, Any]:
    """Return what MINPACK reports of its pivoted QR factorization."""
    q, upper, order = linalg.qr(jac, mode="economic", pivoting=True, check_finite=False)
    stored = np.zeros(jac.T.shape)
    stored[:, : len(upper)] = upper.T
    return {"fjac": stored, "ipvt": order, "qtf": r @ q}
