"""The paper's random instances, seeded, in time proportional to their nonzeros."""

import numpy as np
import scipy.sparse

BETA = 0.1


def sprandsym(n, density, rng):
    """Return a symmetric matrix with about density·n² normal entries, like MATLAB's."""
    count = round(density * n * (n + 1) / 2)
    i, j = rng.integers(n, size=(2, count), dtype=np.int32)
    entries = rng.standard_normal(count), (np.maximum(i, j), np.minimum(i, j))
    lower = scipy.sparse.csr_array(entries, shape=(n, n))
    return (lower + scipy.sparse.tril(lower, -1).T).tocsr()


def sprandn(n, density, rng):
    """Return a sparse column with about density·n normal entries, like MATLAB's.

    Places are drawn with replacement, so a density of 1 fills about 63% of them.
    """
    rows = np.unique(rng.integers(n, size=round(density * n)))
    entries = rng.standard_normal(rows.size), (rows, np.zeros_like(rows))
    return scipy.sparse.csc_array(entries, shape=(n, 1))


def instance(n, density1, density2, seed, c_is_a=False):
    """Return A, c and a."""
    rng = np.random.default_rng([seed, n])
    A, a = sprandsym(n, density1, rng), sprandn(n, density2, rng)
    return A, a if c_is_a else sprandn(n, density2, rng), a
