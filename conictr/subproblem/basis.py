"""The orthonormal basis in which A is an arrowhead matrix.

Row 0 of ``basis`` is e = a/‖a‖, or any unit vector if a = 0. The other rows are Z', with
Z'AZ = diag(d); d is in no order. Z and d stay valid when a is multiplied by a positive number
and when a term ga' + ag' is added to A.
"""

import math

import numpy as np
import scipy.linalg

from conictr._blas import dot
from conictr._jit import Array, kernel
from conictr.subproblem.secular import EPS

# Up to this order Jacobi's method, which keeps the small eigenvalues of a graded matrix, costs
# about a millisecond. Past it LAPACK is too much faster to pass up.
JACOBI_ORDER = 48
# Jacobi's method converges quadratically, in fewer than ten sweeps.
MAX_SWEEPS = 40


@kernel
def diagonalize(A: Array, a: Array, basis: Array, d: Array, work: Array) -> None:
    """Write `basis` (n×n) and `d` (n − 1) by Jacobi's method. `work` holds n² + n numbers."""
    n = a.size
    size = n - 1
    e, column = basis[0], work[size * size : size * size + n]

    # Rotate a into e one coordinate at a time, from the least diagonal entry of A up. No row of
    # Z' then holds a stiffer coordinate than it must, and Z'AZ is graded if A is.
    for i in range(n):
        column[i] = abs(A[i, i])
        e[i] = 0.0
    length = 0.0
    for k in range(n):
        j = 0
        for i in range(n):
            if column[j] < 0.0 or 0.0 <= column[i] < column[j]:
                j = i
        column[j] = -1.0
        longer = math.hypot(length, a[j])
        if k == 0:
            e[j] = -1.0 if a[j] < 0.0 else 1.0
        else:
            cos, sin = (length / longer, a[j] / longer) if longer > 0.0 else (1.0, 0.0)
            for i in range(n):
                basis[k, i] = -sin * e[i]
                e[i] *= cos
            basis[k, j], e[j] = cos, sin
        length = longer

    # Z'AZ, by rows, at the head of work.
    for k in range(size):
        for i in range(n):
            column[i] = dot(A[i], basis[k + 1])
        for j in range(k + 1):
            work[k * size + j] = work[j * size + k] = dot(basis[j + 1], column)
        d[k] = work[k * size + k]

    for _ in range(MAX_SWEEPS):
        settled = True
        for k in range(size):
            for j in range(k):
                row_j, row_k = work[j * size : (j + 1) * size], work[k * size : (k + 1) * size]
                entry = row_k[j]
                if not abs(entry) > EPS * math.sqrt(abs(d[j])) * math.sqrt(abs(d[k])):
                    continue
                settled = False
                half = 0.5 * (d[k] - d[j])
                tan = entry / (half + math.copysign(math.hypot(half, entry), half))
                cos = 1.0 / math.sqrt(1.0 + tan * tan)
                sin = tan * cos
                d[j] -= tan * entry
                d[k] += tan * entry
                for i in range(size):
                    u, v = row_j[i], row_k[i]
                    work[i * size + j] = row_j[i] = cos * u - sin * v
                    work[i * size + k] = row_k[i] = sin * u + cos * v
                row_j[k] = row_k[j] = 0.0
                for i in range(n):
                    u, v = basis[j + 1, i], basis[k + 1, i]
                    basis[j + 1, i], basis[k + 1, i] = cos * u - sin * v, sin * u + cos * v
        if settled:
            break


def decompose(A: Array, a: Array) -> tuple[Array, Array]:
    """Return `basis` and `d` for any order, by Jacobi's method or by LAPACK."""
    n = a.size
    basis, d = np.empty((n, n)), np.empty(n - 1)
    if n <= JACOBI_ORDER:
        diagonalize(A, a, basis, d, np.empty(n * n + n))
        return basis, d

    basis[0] = direction(a)
    u = reflector(basis[0])
    d, vectors = scipy.linalg.eigh(reflected(A, u)[1:, 1:], driver="evd", check_finite=False)
    basis[1:] = np.outer(u[1:] @ vectors, -u)
    basis[1:, 1:] += vectors.T
    return basis, d


def reflector(e: Array) -> Array:
    """Return the u for which the reflection I − uu' takes e to the first axis, up to sign."""
    u = e.copy()
    u[0] += math.copysign(1.0, e[0])
    return u / math.sqrt(abs(u[0]))


def reflected(A: Array, u: Array) -> Array:
    """Return (I − uu')A(I − uu') in O(n²)."""
    w = A @ u
    update = np.outer(u, w - 0.5 * (u @ w) * u)
    return A - (update + update.T)


def direction(a: Array) -> Array:
    """Return e: a/‖a‖, or the first axis if a = 0."""
    length = scipy.linalg.norm(a, check_finite=False)
    return a / length if length > 0.0 else np.eye(1, a.size)[0]
