"""O(n²) operations on an upper triangular R with B = R'R. Each sweeps along whole rows."""

import math

from conictr._blas import axpy, dot, fill
from conictr._jit import Array, elementwise, jitable


@jitable
def multiply(R: Array, x: Array, out: Array) -> None:
    """Set out to R x."""
    for k in range(x.size):
        out[k] = dot(R[k, k:], x[k:])


@jitable
def multiply_transposed(R: Array, x: Array, out: Array) -> None:
    """Set out to R'x."""
    fill(0.0, out)
    for k in range(x.size):
        axpy(x[k], R[k, k:], out[k:])


@jitable
def solve(R: Array, x: Array) -> None:
    """Replace x by R⁻¹x."""
    for k in range(x.size - 1, -1, -1):
        x[k] = (x[k] - dot(R[k, k + 1 :], x[k + 1 :])) / R[k, k]


@jitable
def solve_transposed(R: Array, x: Array) -> None:
    """Replace x by R⁻ᵀx."""
    for k in range(x.size):
        x[k] /= R[k, k]
        axpy(-x[k], R[k, k + 1 :], x[k + 1 :])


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
            _rotate(R[k, k] / norm, x[k] / norm, R[k, k:], x[k:])


@jitable
def subtract(R: Array, p: Array, rest: float, work: Array) -> None:
    """Subtract (R'p)(R'p)' from B, where rest² = 1 − ‖p‖².

    Rotations gather p into `rest`, and take R'p out of R with it. Being orthogonal they are stable
    even at rest = 0, which leaves B singular.
    """
    fill(0.0, work)
    for k in range(p.size - 1, -1, -1):
        norm = math.sqrt(rest * rest + p[k] * p[k])
        if norm > 0.0:
            _rotate(rest / norm, -p[k] / norm, R[k, k:], work[k:])
        rest = norm
