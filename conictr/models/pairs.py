"""The BFGS matrix of a diagonal and the last m pairs (d, y), in O(mn) time and memory.

``pairs[0]`` and ``pairs[1]`` hold the d and the y, pair number k in row k mod m. ``inner[i, j]`` is
dᵢ'yⱼ where pair i is no newer than pair j. ``diagonal`` is the Hessian that the updates start from.

With those inner products the two-loop recursion needs three sweeps, over the d, the y and the d
again, and a new pair one more. Sweeps go block by block, so each vector leaves memory once a sweep.
"""

import math

import numpy as np

from conictr._blas import assign, axpy, fill, four_axpys, four_dots
from conictr._jit import Array, elementwise, jitable, kernel, summed

BLOCK = 4096  # entries: a block of every y stays in the second-level cache
STREAMS = 4  # rows read side by side, since one alone cannot use all of the memory's bandwidth
LEAST_SHARE = 1e-8  # of a diagonal entry survives an update, where rounding might leave none
ASYMMETRY = 0.3  # two pairs that are more asymmetric than this come from no one quadratic
NEW_CURVATURE = 1e-4  # the least share of d'y that must be left of a pair made conjugate


@jitable
def project(rows: Array, start: int, part: Array, out: Array) -> None:
    """Add to out the inner products of `part` with the first rows, from one entry of theirs on."""
    last = out.size - 1
    for k in range(0, out.size, STREAMS):
        r0, r1 = rows[k, start:], rows[min(k + 1, last), start:]
        r2, r3 = rows[min(k + 2, last), start:], rows[min(k + 3, last), start:]
        sums = four_dots(part, r0, r1, r2, r3)
        for j in range(min(STREAMS, out.size - k)):
            out[k + j] += sums[j]


def _combine_with_numpy(rows: Array, start: int, factors: Array, part: Array) -> None:
    padded = np.zeros(factors.size + -factors.size % STREAMS)
    padded[: factors.size] = factors
    chosen = np.minimum(np.arange(padded.size), factors.size - 1)
    terms = padded[:, None] * rows[chosen, start : start + part.size]
    for group in terms[0::STREAMS] + terms[1::STREAMS] + terms[2::STREAMS] + terms[3::STREAMS]:
        part += group


@elementwise(_combine_with_numpy)
def combine(rows: Array, start: int, factors: Array, part: Array) -> None:
    """Add to `part` the first rows times their factors, from one entry of theirs on."""
    last, end = factors.size - 1, start + part.size
    for k in range(0, factors.size, STREAMS):
        r0, r1 = rows[k, start:end], rows[min(k + 1, last), start:end]
        r2, r3 = rows[min(k + 2, last), start:end], rows[min(k + 3, last), start:end]
        f0, f1 = factors[k], factors[k + 1] if k + 1 <= last else 0.0
        f2, f3 = factors[k + 2] if k + 2 <= last else 0.0, factors[k + 3] if k + 3 <= last else 0.0
        four_axpys((f0, f1, f2, f3), r0, r1, r2, r3, part)


def _divide_with_numpy(x: Array, diagonal: Array) -> None:
    x /= diagonal


@elementwise(_divide_with_numpy)
def _divide(x: Array, diagonal: Array) -> None:
    for i in range(x.size):
        x[i] /= diagonal[i]


@jitable
def _row(position: int, m: int) -> int:
    """Return position mod m, below 2m, without the cost of a division."""
    return position if position < m else position - m


@kernel
def descent(
    pairs: Array, inner: Array, count: Array, diagonal: Array, g: Array, out: Array, work: Array
) -> None:
    """Set out to −B⁻¹g. `work` has two rows of m numbers."""
    m, total = inner.shape[0], int(count[0])
    held = min(total, m)
    oldest = (total - held) % m
    d, y, first, second = pairs[0], pairs[1], work[0, :held], work[1, :held]

    fill(0.0, first)
    for start in range(0, g.size, BLOCK):
        project(d, start, g[start : start + BLOCK], first)
    for k in range(held - 1, -1, -1):
        i = _row(oldest + k, m)
        for newer in range(k + 1, held):
            j = _row(oldest + newer, m)
            first[i] -= inner[i, j] * first[j]
        first[i] /= inner[i, i]

    fill(0.0, second)
    for start in range(0, g.size, BLOCK):
        end = start + BLOCK
        block = out[start:end]
        assign(-1.0, g[start:end], block)
        combine(y, start, first, block)
        _divide(block, diagonal[start:end])
        project(y, start, block, second)

    for k in range(held):
        i = _row(oldest + k, m)
        for older in range(k):
            j = _row(oldest + older, m)
            second[i] += inner[j, i] * second[j]
        second[i] = -first[i] - second[i] / inner[i, i]
    for start in range(0, g.size, BLOCK):
        combine(d, start, second, out[start : start + BLOCK])


@kernel
def admit(pairs: Array, inner: Array, count: Array, work: Array) -> None:
    """Make the pair that was written to the next row the newest. It must have d'y > 0."""
    m = inner.shape[0]
    row = int(count[0]) % m
    count[0] += 1.0
    column = work[0, : min(int(count[0]), m)]
    fill(0.0, column)
    for start in range(0, pairs.shape[2], BLOCK):
        project(pairs[0], start, pairs[1, row, start : start + BLOCK], column)
    for i in range(column.size):
        inner[i, row] = column[i]


@summed
def _weighted_squares(diagonal: Array, d: Array, y: Array) -> tuple[Array, ...]:
    """Return d'y, d'Dd and y'D⁻¹y for the diagonal D."""
    return d * y, d * diagonal * d, y / diagonal * y


def _update_diagonal_with_numpy(
    diagonal: Array, d: Array, y: Array, size: float, per_dy: float, per_dbd: float
) -> None:
    share = np.maximum(1.0 - d * diagonal * d * per_dbd, LEAST_SHARE)
    diagonal[:] = size * share * diagonal + y * per_dy * y


@elementwise(_update_diagonal_with_numpy)
def _update_diagonal(
    diagonal: Array, d: Array, y: Array, size: float, per_dy: float, per_dbd: float
) -> None:
    for i in range(d.size):
        share = max(1.0 - d[i] * diagonal[i] * d[i] * per_dbd, LEAST_SHARE)
        diagonal[i] = size * share * diagonal[i] + y[i] * per_dy * y[i]


@kernel
def learn_diagonal(diagonal: Array, d: Array, y: Array) -> None:
    """Size the diagonal to a pair with d'y > 0, then take the diagonal of its BFGS update.

    This is the rule of Gilbert and Lemaréchal (1989).
    """
    dy, dbd, yhy = _weighted_squares(diagonal, d, y)
    _update_diagonal(diagonal, d, y, yhy / dy, 1.0 / dy, 1.0 / dbd)


@summed
def step_products(w: Array, g: Array, a: Array) -> tuple[Array, ...]:
    """Return g'w, w'w and a'w, in one pass over memory."""
    return g * w, w * w, a * w


@summed
def _cross_products(d: Array, y: Array, last_d: Array, last_y: Array) -> tuple[Array, ...]:
    return d * last_y, last_d * y, d * y


@jitable
def make_conjugate(d: Array, y: Array, last_d: Array, last_y: Array, last_dy: float) -> None:
    """Take the last pair out of the new one, where one quadratic explains both.

    The update then keeps the last secant equation true as well. On a quadratic, that gives the
    iterates of conjugate gradients without their exact line searches (Vlček and Lukšan's idea).
    """
    forward, backward, dy = _cross_products(d, y, last_d, last_y)
    rest = dy - forward / last_dy * backward
    symmetric = abs(forward - backward) < ASYMMETRY * math.sqrt(last_dy) * math.sqrt(rest)
    if rest > NEW_CURVATURE * dy and symmetric:
        axpy(-forward / last_dy, last_d, d)
        axpy(-backward / last_dy, last_y, y)
