"""The limited-memory inverse Hessian, as a result's ``hess_inv``."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.sparse.linalg import LinearOperator

from conictr._jit import Array
from conictr.engine.state import EPS
from conictr.models.matrices import in_user_units
from conictr.models.pairs import descent

LEAST_EXPANDED = 100  # variables: with fewer, or under three a pair, two roots cost no more
CANCELLATION = 1e3  # the most by which the terms of a sum may exceed it


class LimitedInverse(LinearOperator):
    """A positive definite estimate of the inverse Hessian. A product costs O(mn).

    The first four arrays are those of `conictr.models.pairs`, for variables ``x / scale`` and
    values ``f * unit``. The operator itself works in the user's units.
    """

    def __init__(
        self, pairs: Array, inner: Array, count: Array, diagonal: Array, scale: Array, unit: float
    ) -> None:
        super().__init__(np.float64, (scale.size, scale.size))
        self._memory = pairs, inner, count, diagonal
        self._scale, self._unit = scale, unit

    def __getstate__(self) -> dict[str, Any]:
        return {"_memory": self._memory, "_scale": self._scale, "_unit": self._unit}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Make SciPy's part of the state anew, since its releases cannot read each other's."""
        self._memory, self._scale, self._unit = state["_memory"], state["_scale"], state["_unit"]
        super().__init__(np.float64, (self._scale.size, self._scale.size))

    def todense(self) -> Array:
        """Return the matrix, in O(n²) memory."""
        pairs, inner, count, diagonal = self._memory
        order = np.arange(max(int(count[0]) - len(inner), 0), int(count[0])) % len(inner)
        (d, y), upper = pairs[:, order], inner[order][:, order]
        # The compact form is H = (I − A'Y)D⁻¹(I − Y'A) + A'diag(U)A, for A = U⁻¹S.
        with np.errstate(all="ignore"):
            A = dtrsm(1.0, upper, d) if order.size else d
            if diagonal.size >= max(LEAST_EXPANDED, 3 * order.size):
                matrix = self._expanded(A, y, upper.diagonal())
                if matrix is not None:
                    return matrix
            weights = 1.0 / np.sqrt(diagonal)
            root = A.T @ np.hstack([-y * weights, np.diag(np.sqrt(upper.diagonal()))])
            root.flat[:: root.shape[1] + 1] += weights
        return in_user_units(root, self._scale, self._unit)

    def stretched(self, factors: Array) -> "LimitedInverse":
        """Return the operator for the variables that are these factors times its own."""
        return LimitedInverse(*self._memory, self._scale * factors, self._unit)

    def _expanded(self, A: Array, y: Array, curvatures: Array) -> Array | None:
        """Multiply that form out, for O(mn²) in place of O(n³). Return None if its terms cancel."""
        diagonal, factors = self._memory[3], self._scale * np.sqrt(self._unit)
        Z = y / diagonal
        middle = Z @ y.T + np.diag(curvatures)
        half = (A * factors).T @ ((0.5 * middle @ A - Z) * factors)
        matrix = half + half.T
        own = matrix.diagonal() + factors / diagonal * factors
        terms = ((1.0 / np.sqrt(diagonal) + np.sqrt(middle.diagonal()) @ np.abs(A)) * factors) ** 2
        if not (terms < CANCELLATION * own).all():
            return None
        # This outweighs the rounding, so that `hess_inv0` finds the matrix positive definite.
        np.fill_diagonal(matrix, own + 4.0 * own.size * EPS * terms)
        return matrix

    def initial_hessian(self) -> Array:
        """Return the diagonal that the updates start from."""
        return self._memory[3] / self._scale / self._unit / self._scale

    def secants(self) -> Iterator[tuple[Array, Array]]:
        """Yield each step with its change in the gradient, oldest first."""
        pairs, inner, count, _ = self._memory
        for k in range(max(int(count[0]) - len(inner), 0), int(count[0])):
            d, y = pairs[:, k % len(inner)]
            yield d * self._scale, y / self._unit / self._scale

    def _matvec(self, x: Array) -> Array:
        if np.iscomplexobj(x):
            return self._matvec(x.real) + 1j * self._matvec(x.imag)
        scaled = np.asarray(x, dtype=np.float64).ravel() * self._unit * self._scale
        out, work = np.empty(scaled.size), np.empty((2, len(self._memory[1])))
        descent(*self._memory, scaled, out, work)
        out *= -self._scale
        return out

    def _adjoint(self) -> "LimitedInverse":
        return self

    _transpose = _adjoint
