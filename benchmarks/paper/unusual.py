"""Large seeded subproblems of the kinds that the paper's generator never makes."""

import numpy as np
import scipy.sparse

KINDS = [
    "interior",
    "idle plane",
    "c=0",
    "hidden barely negative",
    "hidden behind a multiple one",
    "graded interior",
    "graded boundary",
    "graded indefinite",
    "singular",
    "clustered",
    "two dips",
]


def instance(kind, n, seed):
    """Return a sparse A, c, a and β. The order n is even."""
    rng = np.random.default_rng([seed, n])
    c, a = rng.standard_normal((2, n)) / np.sqrt(n)
    d, beta = np.sort(rng.uniform(-1, 1, n)), 0.1
    if kind == "interior":
        d, c, a = d + 1.5, c / 4, a / 2
    elif kind == "idle plane":
        a /= 2
    elif kind == "c=0":
        c, a = 0 * c, a * 10 ** rng.uniform(-1, 1)
    elif kind == "hidden barely negative":
        d, c = d + 1.01, c / 1e3
        d[0], c[0], a[0] = -1e-6, 0, 0
    elif kind == "hidden behind a multiple one":
        d[: n // 2], c[: n // 2], a[: n // 2] = -1, 0, 0
        d[0] -= 1e-6
    elif kind.startswith("graded"):
        d = np.geomspace(1e-6, 1, n)
        c, a = (c * d, a / 2) if kind == "graded interior" else (c / 1e4, a)
        d[0] *= -1 if kind == "graded indefinite" else 1
    elif kind == "singular":
        d = d.clip(0)
        c *= d
    elif kind == "clustered":
        d = -np.cos(np.linspace(0, np.pi, n))
    elif kind == "two dips":  # the plane cuts off the minimizer over the ball
        d[0], c, a = -2, c / 3, a / 30
        c[0], a[0] = -0.2, 0.1
        beta = 1 - rng.uniform(0.06, 0.09)

    # Rotate coordinates in random pairs, so that A is not diagonal and stays sparse.
    i, j = rng.permutation(n).reshape(2, -1)
    angle = rng.uniform(0, 2 * np.pi, n // 2)
    entries = np.concatenate([np.cos(angle), np.sin(angle), -np.sin(angle), np.cos(angle)])
    Q = scipy.sparse.csr_array((entries, (np.r_[i, i, j, j], np.r_[i, j, i, j])))
    return Q @ scipy.sparse.diags_array(d) @ Q.T, Q @ c, Q @ a, beta
