"""A small orthonormal basis V whose first row is e, with the products AV and the matrix V'AV."""

import numpy as np
import scipy.linalg
from scipy.linalg.blas import dnrm2

from conictr._jit import Array
from conictr.subproblem.problem import Operator

# The most rows. A usual solve takes ten, and memory is touched only as they come.
CAPACITY = 40
# What is left of a vector in the span already, after one pass of Gram–Schmidt, is below this.
DEPENDENT = 1e-14


class Subspace:
    """The basis, and the only gateway to A: it counts the products."""

    def __init__(self, A: Array | Operator, e: Array) -> None:
        self._product = A.product if isinstance(A, Operator) else A.__matmul__
        self._V, self._AV = np.empty((CAPACITY, 2, e.size)).transpose(1, 0, 2)
        self._H = np.empty((CAPACITY, CAPACITY))
        self.size = self.products = 0
        self.add(e)

    @property
    def V(self) -> Array:
        return self._V[: self.size]

    @property
    def AV(self) -> Array:
        return self._AV[: self.size]

    @property
    def H(self) -> Array:
        return self._H[: self.size, : self.size].copy()

    def multiply(self, v: Array) -> Array:
        """Return Av."""
        self.products += 1
        return self._product(v)

    def add(self, v: Array) -> None:
        """Extend the span by v, unless v is in it."""
        k, V = self.size, self.V
        length = dnrm2(v)
        if length == 0.0:
            return
        v = v / length
        for least in (DEPENDENT, 0.5):  # a second pass that removes much had only noise to work on
            v -= (V @ v) @ V
            length = np.sqrt(v @ v)
            if not length > least:
                return
            v /= length
        self._V[k], self._AV[k] = v, self.multiply(v)
        self.size += 1
        self._H[k, : k + 1] = self._H[: k + 1, k] = self.V @ self._AV[k]

    def residual(self, y: Array) -> Array:
        """Return the part of Ax outside the span, for the x whose coordinates are y."""
        image = y @ self.AV
        image -= (self.V @ image) @ self.V
        return image

    def residual_bounds(self, Y: Array) -> Array:
        """Return for each row y a bound on the norm of its residual, good to half the digits."""
        gram, inside = self.AV @ self.AV.T, Y @ self.H
        squares = ((Y @ gram) * Y).sum(axis=1) - (inside * inside).sum(axis=1)
        rounding = DEPENDENT * (np.abs(Y) @ np.sqrt(gram.diagonal())) ** 2
        return np.sqrt(np.maximum(squares, 0.0) + rounding)

    def restart(self, Y: Array) -> None:
        """Keep only e and the vectors whose coordinates are the rows of Y."""
        Q = scipy.linalg.block_diag(1.0, np.linalg.qr(Y[:, 1:].T)[0].T)
        k, H = len(Q), Q @ self.H @ Q.T
        self._V[:k] = Q @ self.V
        self._AV[:k] = Q @ self.AV
        self._H[:k, :k], self.size = 0.5 * (H + H.T), k
