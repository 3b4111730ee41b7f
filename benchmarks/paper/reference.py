"""A reference value for a large instance, from SciPy and the oracle alone.

The minimizer lies in the block Krylov space of A on a and c, plus the leftmost eigenvector of A on
the complement of a. Here that space is built with full reorthogonalization, the eigenvector comes
from ARPACK, and the projected problem is solved by brute force.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from . import oracle

WHOLE_SPACE_ORDER = 400
KRYLOV_VECTORS = 140  # enough for twelve digits on the paper's spectra


def ctrs_value(A, c, a, beta):
    """Return the least value for a sparse A, and sparse columns c and a ≠ 0."""
    c, a = c.toarray().ravel(), a.toarray().ravel()
    n, e = a.size, a / np.linalg.norm(a)
    if n <= WHOLE_SPACE_ORDER:
        return oracle.ctrs_value(A.toarray(), c, a, beta)

    def projected(v):
        image = A @ (v - (e @ v) * e)
        return image - (e @ image) * e

    start = np.random.default_rng(0).standard_normal(n)
    lowest = eigsh(LinearOperator((n, n), projected, dtype=float), 1, which="SA", v0=start)[1][:, 0]

    V, size, waiting = np.empty((KRYLOV_VECTORS, n)), 0, [a, c, lowest]
    while waiting and size < KRYLOV_VECTORS:
        given = v = waiting.pop(0)
        for _ in range(2):
            v = v - (V[:size] @ v) @ V[:size]
        if np.linalg.norm(v) > 1e-10 * np.linalg.norm(given):
            V[size] = v / np.linalg.norm(v)
            waiting.append(A @ V[size])
            size += 1
    V = V[:size]
    H = V @ (A @ V.T)
    return oracle.ctrs_value((H + H.T) / 2, V @ c, V @ a, beta)
