"""Steps of the conic model whose Hessian at the centre is a given symmetric matrix H.

With B = H − ga' − ag' the model agrees with f to second order for any horizon a. The usual step is
interior, and costs one Cholesky factorization of H. The others are global solutions of the conic
trust-region subproblem, and cost one eigendecomposition. Both serve every radius.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf, dpotrs

from conictr._jit import Array
from conictr.engine.state import EPS, SCALE, Run
from conictr.subproblem.basis import decompose
from conictr.subproblem.direct import VECTORS, solve_factored

# Where minimizers are not isolated, H has eigenvalues of either sign, as large as the distance to
# them. Following those is slow, and they are no sign of a saddle. So near a stationary point, an H
# that is not safely definite has its diagonal raised by a share in proportion to that distance.
SHIFT_PER_DISTANCE = 10.0
LEAST_SHIFT = 1e-8  # well above rounding, or the rounding of g would make a long step
MOST_SHIFT = 1e-3  # farther out, negative curvature is worth following
SINGULAR = 1e2 * EPS  # a pivot that has lost this much of its diagonal entry is rounding
DUST = 16 * EPS  # and so is a diagonal entry this small beside the largest

Variables = NDArray[np.bool_] | slice


def harmless_shift(distance: float) -> float:
    """Return the relative negative curvature to overlook, this far from a stationary point."""
    shift = max(SHIFT_PER_DISTANCE * distance, LEAST_SHIFT)
    return shift if shift <= MOST_SHIFT else 0.0


def choose_unit(run: Run, curvatures: Array) -> None:
    """Take the unit of f from a Hessian or a product, if x0 has no gradient to give it."""
    s = run.progress[0]
    if s["nit"] == 0 and s["gradient_norm"] == 0.0:
        size = np.abs(curvatures).max(initial=0.0) * run.vectors[SCALE].max() ** curvatures.ndim
        if 1e-300 < size < 1e300:
            s["unit"] = math.ldexp(1.0, -math.frexp(size)[1])


class NewtonSteps:
    """The steps from one centre. Their arithmetic may overflow, which the caller silences.

    Attributes
    ----------
    hessian : ndarray
        H, with its shift if it has one.
    gradient : ndarray
    newton : ndarray or None
        −H⁻¹g, or None if H has negative curvature.
    """

    def __init__(self, H: Array, g: Array) -> None:
        self.hessian, self.gradient = H, g
        self._factor, failed = dpotrf(H)
        if failed or not np.all(self._factor.diagonal() ** 2 > SINGULAR * H.diagonal()):
            failed = not self._shift()
        self.newton: Array | None = None if failed else dpotrs(self._factor, -g)[0]
        self._eigen: tuple[Array, Array] | None = None

    def _shift(self) -> bool:
        """Factor H with a harmless shift, and say whether that is positive definite."""
        size = np.abs(self.hessian.diagonal())
        floor = DUST * size.max() or np.finfo(float).tiny
        size += floor / LEAST_SHIFT
        shifted = self.hessian + np.diag(
            harmless_shift(np.max(np.abs(self.gradient) / size)) * size
        )
        self._factor, failed = dpotrf(shifted)
        if not failed:
            self.hessian = shifted
        return not failed

    def curvature(self, a: Array) -> Array:
        """Return B for this horizon."""
        cross = np.outer(self.gradient, a)
        return self.hessian - cross - cross.T

    def step(self, a: Array, keep: float, beta: float, radius: float) -> tuple[Array, float]:
        """Return the step for the horizon `keep`·a, and the fall it predicts. a must not change."""
        g, kept = self.gradient, keep * a
        if (w := self._minimizer(kept)) is not None:
            stretch = 1.0 + kept @ w
            if math.sqrt(w @ w) <= radius * stretch and beta * stretch <= 1.0:
                return w / stretch, -0.5 * float(g @ w)
        half = 0.5 * self.curvature(kept)
        if self._eigen is None:
            self._eigen = decompose(0.5 * self.hessian, a)
        step, work = np.empty(g.size), np.empty(VECTORS * g.size)
        return step, -solve_factored(half, g, kept, beta, radius, *self._eigen, step, work)

    def _minimizer(self, a: Array) -> Array | None:
        """Return −B⁻¹g by Woodbury's formula, or None unless H and B are positive definite."""
        if self.newton is None or not a.any():
            return self.newton
        image = dpotrs(self._factor, a)[0]
        fall, rest = -(self.gradient @ self.newton), 1.0 + a @ self.newton
        determinant = rest * rest - fall * (a @ image)
        if not (rest > 0.0 and determinant > 0.0):
            return None
        return (rest * self.newton - fall * image) / determinant


class Face(NamedTuple):
    """The steps on some of the variables, or else on the orthonormal rows of a basis."""

    steps: NewtonSteps
    variables: Variables
    basis: Array | None

    def restrict(self, x: Array) -> Array:
        """Return a vector's coordinates on the face."""
        return x[self.variables] if self.basis is None else self.basis @ x

    def expand(self, coordinates: Array, out: Array) -> None:
        """Write the vector that has these coordinates."""
        if self.basis is None:
            out[:] = 0.0
            out[self.variables] = coordinates
        else:
            np.matmul(coordinates, self.basis, out=out)


def on_variables(variables: Variables, H: Array, g: Array) -> Face | None:
    """Return the face of the variables that have the block H, if that can give steps."""
    usable = H.size and np.isfinite(H).all()
    return Face(NewtonSteps(H, g[variables].copy()), variables, None) if usable else None


def on_subspace(basis: Array, H: Array, g: Array) -> Face | None:
    """Return the face of a basis in which the Hessian is H, if that can give steps."""
    usable = H.size and np.isfinite(H).all()
    return Face(NewtonSteps(H, basis @ g), slice(None), basis) if usable else None


def definite_inverse(H: Array) -> Array:
    """Return H⁻¹, with any eigenvalue that is not safely positive made so. H must not be zero."""
    size = np.abs(H.diagonal())
    root = np.sqrt(np.where(size > EPS * EPS * np.abs(H).max(), size, np.abs(H).max()))
    values, vectors = scipy.linalg.eigh(H / root / root[:, None], check_finite=False)
    values = np.maximum(np.abs(values), SINGULAR * np.abs(values).max())
    half = vectors / np.sqrt(values) / root[:, None]
    return half @ half.T
