"""Small seeded subproblems: random ones, and each way of being degenerate."""

import numpy as np

SPECTRA = ["indefinite", "definite", "singular", "repeated", "negative identity", "zero", "integer"]
VECTORS = ["random", "a=0", "c=0", "c=a", "hard", "nearly hard", "hard in c", "a on lowest"]


def instance(seed, spectrum=None, vectors=None, n=None):
    """Return A, c, a and β. What is not given is drawn."""
    rng = np.random.default_rng(seed)
    spectrum, vectors = spectrum or rng.choice(SPECTRA), vectors or rng.choice(VECTORS)
    n = n or rng.choice([1, 2, 2, 3, 3, 4, 6, 10])
    d = np.sort(rng.standard_normal(n))
    if spectrum == "definite":
        d = np.sort(10 ** rng.uniform(-3, 1, n))
    elif spectrum == "singular":
        d -= d[0]
    elif spectrum == "repeated":
        d[: rng.integers(2, 4)] = -abs(d[0]) - 1
    elif spectrum == "negative identity":
        d[:] = -1
    elif spectrum == "zero":
        d[:] = 0
    c = rng.standard_normal(n) * 10 ** rng.uniform(-2, 1)
    a = rng.standard_normal(n) * 10 ** rng.uniform(-1.5, 1)
    if spectrum == "integer":  # exact ties and exact zeros
        d, c, a = np.round(2 * d), rng.integers(-1, 2, n) / 2, rng.integers(-2, 3, n) / 2

    lowest = d == d.min()
    if vectors == "a=0":
        a[:] = 0
        c[lowest] *= rng.integers(2)
    elif vectors == "c=0":
        c[:] = 0
    elif vectors == "c=a":
        c = a.copy()
    elif vectors in ("hard", "nearly hard"):
        leak = 0 if vectors == "hard" else 10 ** rng.uniform(-16, -3)
        c[lowest] *= leak
        a[lowest] *= leak
    elif vectors == "hard in c":
        c[lowest] = 0
    elif vectors == "a on lowest":
        a[1:] = 0
        c[0] *= rng.choice([0, 1e-9, 1])

    Q = np.linalg.qr(rng.standard_normal((n, n)))[0] if rng.random() < 0.7 else np.eye(n)
    A = Q * d @ Q.T
    length = np.linalg.norm(a)
    beta = rng.choice([0.1, 0.1, 0.01, rng.uniform(0.1, 1), 1, 1 + length * rng.random()])
    return (A + A.T) / 2, Q @ c, Q @ a, float(beta)
