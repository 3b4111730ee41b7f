"""O(n²) operations on an upper triangular R with B = R'R. Each sweeps along whole rows.

The sweeps of every step take four rows at once, after the first n mod 4, since a row alone is too
short to hide the wait for its sum or its quotient. They rely on the zeros below the diagonal.
"""

import math

import numpy as np

from conictr._blas import axpy, dot, fill, four_axpys, four_dots
from conictr._jit import Array, elementwise, jitable

LINE = 8  # numbers in a line of the cache, and in one turn of a vectorized loop


def aligned_zeros(rows: int, n: int) -> Array:
    """Return a matrix that begins at a line of the cache. The sweeps then take a tenth less."""
    room = np.zeros(rows * n + LINE)
    first = -room.__array_interface__["data"][0] // room.itemsize % LINE
    return room[first : first + rows * n].reshape(rows, n)


@jitable
def multiply(R: Array, x: Array, out: Array) -> None:
    """Set out to R x."""
    for k in range(x.size % 4):
        out[k] = dot(R[k, k:], x[k:])
    for k in range(x.size % 4, x.size, 4):
        sums = four_dots(x[k:], R[k, k:], R[k + 1, k:], R[k + 2, k:], R[k + 3, k:])
        out[k], out[k + 1], out[k + 2], out[k + 3] = sums


@jitable
def multiply_transposed(R: Array, x: Array, out: Array) -> None:
    """Set out to R'x."""
    fill(0.0, out)
    for k in range(x.size):
        axpy(x[k], R[k, k:], out[k:])


@jitable
def solve(R: Array, x: Array) -> None:
    """Replace x by R⁻¹x."""
    for end in range(x.size, 3, -4):
        k = end - 4
        sums = four_dots(x[end:], R[k, end:], R[k + 1, end:], R[k + 2, end:], R[k + 3, end:])
        for i in range(end - 1, k - 1, -1):
            rest = x[i] - sums[i - k]
            for j in range(i + 1, end):
                rest -= R[i, j] * x[j]
            x[i] = rest / R[i, i]
    for k in range(x.size % 4 - 1, -1, -1):
        x[k] = (x[k] - dot(R[k, k + 1 :], x[k + 1 :])) / R[k, k]


@jitable
def solve_transposed(R: Array, x: Array) -> None:
    """Replace x by R⁻ᵀx."""
    for k in range(x.size % 4):
        x[k] /= R[k, k]
        axpy(-x[k], R[k, k + 1 :], x[k + 1 :])
    for k in range(x.size % 4, x.size, 4):
        end = k + 4
        for j in range(k, end):
            rest = x[j]
            for i in range(k, j):
                rest -= R[i, j] * x[i]
            x[j] = rest / R[j, j]
        factors = -x[k], -x[k + 1], -x[k + 2], -x[k + 3]
        four_axpys(factors, R[k, end:], R[k + 1, end:], R[k + 2, end:], R[k + 3, end:], x[end:])


@jitable
def _start(k: int, n: int) -> int:
    """Return where to begin row k, among its zeros, so that whole turns of a loop reach its end."""
    return max(k - (k - n) % LINE, 0)


def _rotate_with_numpy(cos: float, sin: float, x: Array, y: Array) -> None:
    x[:], y[:] = cos * x + sin * y, cos * y - sin * x


@elementwise(_rotate_with_numpy)
def _rotate(cos: float, sin: float, x: Array, y: Array) -> None:
    for i in range(x.size):
        x[i], y[i] = cos * x[i] + sin * y[i], cos * y[i] - sin * x[i]


@jitable
def add(R: Array, x: Array) -> None:
    """Add xx' to B. x is overwritten."""
    for k in range(x.size):
        norm = math.sqrt(R[k, k] * R[k, k] + x[k] * x[k])
        if norm > 0.0:
            start = _start(k, x.size)
            _rotate(R[k, k] / norm, x[k] / norm, R[k, start:], x[start:])
        x[k] = 0.0


def _mix_with_numpy(own: float, others: float, weight: float, row: Array, below: Array) -> None:
    row[:], below[:] = own * row + others * below, below + weight * row


@elementwise(_mix_with_numpy)
def _mix(own: float, others: float, weight: float, row: Array, below: Array) -> None:
    for i in range(row.size):
        row[i], below[i] = own * row[i] + others * below[i], below[i] + weight * row[i]


@jitable
def modify(R: Array, p: Array, determinant: float, t: Array, work: Array) -> None:
    """Make B into R'(I ± pp')R, where the middle has this determinant, 1 ± ‖p‖². Overwrites t.

    With t the determinants of its leading blocks, row k of the middle's own factor is √(tₖ/tₖ₋₁) on
    the diagonal and ±pₖp/√(tₖtₖ₋₁) beyond (Gill, Golub, Murray and Saunders, 1974). The t are
    summed from their smaller end, so nothing cancels, even where B becomes singular.
    """
    n, sign = p.size, 1.0 if determinant > 1.0 else -1.0
    total = min(determinant, 1.0)
    for i in range(n):  # t[k] is the lesser of tₖ and tₖ₋₁
        k = i if sign > 0.0 else n - 1 - i
        t[k], total = total, total + p[k] * p[k]
    fill(0.0, work)
    for k in range(n - 1, -1, -1):
        lesser, greater = math.sqrt(t[k]), math.sqrt(t[k] + p[k] * p[k])
        own = greater / lesser if sign > 0.0 else lesser / greater if greater > 0.0 else 1.0
        others = sign * p[k] / greater / lesser if lesser > 0.0 else 0.0
        start = _start(k, n)
        _mix(own, others, p[k], R[k, start:], work[start:])
