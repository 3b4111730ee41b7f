"""A brute-force solver that shares no code and no theory of candidates with the package.

With p = a'x/‖a‖ fixed, the denominator is constant and the rest is a trust-region subproblem,
whose value is the maximum of its concave dual. The oracle scans p and zooms in on each dip.
"""

import numpy as np
import scipy.linalg


def slice_values(d, linear, radii):
    """Return the least z'diag(d)z + linear'z over ‖z‖ ≤ radius, for each row and radius."""
    if d.size == 0:
        return np.zeros(radii.size)
    shift = max(0.0, -d[0])
    gaps, squares = d + shift, (linear / 2) ** 2
    high = np.sqrt(squares.sum(1)) / np.maximum(radii, 1e-30) + 1e-100
    low = 1e-40 * high
    for _ in range(48):
        middle = np.sqrt(low * high)
        long = (squares / (gaps + middle[:, None]) ** 2).sum(1) > radii**2
        low, high = np.where(long, middle, low), np.where(long, high, middle)
    return -(squares / (gaps + high[:, None])).sum(1) - (shift + high) * radii**2


def least_value(A, c, normal, bound, conic):
    """Return the least value over ‖x‖ ≤ 1, normal'x ≤ bound. If conic, `normal` is also a."""
    scale = max(np.abs(A).max(), np.abs(c).max())
    if scale == 0:
        return 0.0
    A, c = A / scale, c / scale
    length = np.linalg.norm(normal)
    e = normal / length if length else np.eye(c.size)[0]
    top = np.clip(bound / length, -1, 1) if length else 1.0
    Z = scipy.linalg.null_space(e[None])
    d, vectors = np.linalg.eigh(Z.T @ A @ Z)
    Z = Z @ vectors
    h, b, c0, cz = e @ A @ e, Z.T @ A @ e, e @ c, Z.T @ c

    def values(p):
        q = 1 - length * p if conic else np.ones_like(p)
        linear = 2 * np.outer(p, b) + np.outer(q, cz)
        rest = slice_values(d, linear, np.sqrt((1 - p) * (1 + p)))
        return (h * p**2 + c0 * p * q + rest) / q**2

    near = np.geomspace(1e-9, 1, 40)
    grid = np.concatenate([np.linspace(-1, top, 150), top - near, near - 1, near, -near, [0]])
    grid = np.unique(grid.clip(-1, top))
    scan = np.pad(values(grid), 1, constant_values=np.inf)
    dips = np.flatnonzero((scan[1:-1] <= scan[:-2]) & (scan[1:-1] <= scan[2:]))
    dips = dips[np.argsort(scan[dips + 1])[:6]]
    low, high = grid[np.maximum(dips - 1, 0)], grid[np.minimum(dips + 1, grid.size - 1)]
    best, rows = scan.min(), np.arange(dips.size)
    for _ in range(5):
        points = np.linspace(low, high, 41, axis=1).clip(-1, top)
        zoom = values(points.ravel()).reshape(points.shape)
        best, at = min(best, zoom.min()), zoom.argmin(1)
        low, high = points[rows, np.maximum(at - 1, 0)], points[rows, np.minimum(at + 1, 40)]
    return scale * best


def ctrs_value(A, c, a, beta):
    return least_value(A, c, a, 1 - beta, conic=True)


def etrs_value(A, c, b, delta):
    return least_value(A, c, b, delta, conic=False)


def objective(A, c, a, x):
    w = x / (1 - a @ x)
    return c @ w + w @ (A @ w)


def error(value, exact, A, c, beta=1.0):
    """Return the relative error. A value that is zero to rounding is measured against the data."""
    floor = 1e-6 * max(abs(A).max(), abs(c).max()) / min(beta, 1.0) ** 2
    return abs(value - exact) / (max(abs(exact), floor) or 1.0)


def violation(x, a, bound):
    """Return by how much x breaks ‖x‖ ≤ 1 or a'x ≤ bound, the latter for a of length 1."""
    return max(0.0, np.linalg.norm(x) - 1, (a @ x - bound) / (np.linalg.norm(a) or 1.0))
