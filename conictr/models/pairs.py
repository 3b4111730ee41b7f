"""The BFGS matrix of a diagonal and the last m pairs (d, y), in O(mn) time and memory.

``pairs[0]`` and ``pairs[1]`` hold the d and the y, pair number k in row k mod m. ``inner[i, j]`` is
dᵢ'yⱼ where pair i is no newer than pair j. ``diagonal`` is the Hessian that the updates start from.

With those inner products the two-loop recursion needs three sweeps, over the d, the y and the d
again, and a new pair one more. Sweeps go block by block, so each vector leaves memory once a sweep.
"""

import math

from conictr._blas import assign, fill
from conictr._jit import Array, jitable, kernel, vectorized

BLOCK = 4096  # entries: a block of every y stays in the second-level cache
STREAMS = 4  # rows read side by side, since one alone cannot use all of the memory's bandwidth
LEAST_SHARE = 1e-8  # of a diagonal entry survives an update, where rounding might leave none
ASYMMETRY = 0.3  # two pairs that are more asymmetric than this come from no one quadratic
NEW_CURVATURE = 1e-4  # the least share of d'y that must be left of a pair made conjugate


@vectorized
def _project(rows: Array, x: Array, start: int, end: int, out: Array) -> None:
    """Add to out the inner products of x with the first rows, over one range of entries."""
    last, part = out.size - 1, x[start:end]
    for k in range(0, out.size, STREAMS):
        r0, r1 = rows[k, start:end], rows[min(k + 1, last), start:end]
        r2, r3 = rows[min(k + 2, last), start:end], rows[min(k + 3, last), start:end]
        s0 = s1 = s2 = s3 = 0.0
        for i in range(part.size):
            s0 += r0[i] * part[i]
            s1 += r1[i] * part[i]
            s2 += r2[i] * part[i]
            s3 += r3[i] * part[i]
        for j in range(min(STREAMS, out.size - k)):
            out[k + j] += (s0, s1, s2, s3)[j]


@vectorized
def _combine(rows: Array, factors: Array, start: int, end: int, x: Array) -> None:
    """Add to x the first rows times their factors, over one range of entries."""
    last, part = factors.size - 1, x[start:end]
    for k in range(0, factors.size, STREAMS):
        r0, r1 = rows[k, start:end], rows[min(k + 1, last), start:end]
        r2, r3 = rows[min(k + 2, last), start:end], rows[min(k + 3, last), start:end]
        f0, f1 = factors[k], factors[k + 1] if k + 1 <= last else 0.0
        f2, f3 = factors[k + 2] if k + 2 <= last else 0.0, factors[k + 3] if k + 3 <= last else 0.0
        for i in range(part.size):
            part[i] += f0 * r0[i] + f1 * r1[i] + f2 * r2[i] + f3 * r3[i]


@vectorized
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
        _project(d, g, start, start + BLOCK, first)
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
        _combine(y, first, start, end, out)
        _divide(block, diagonal[start:end])
        _project(y, out, start, end, second)

    for k in range(held):
        i = _row(oldest + k, m)
        for older in range(k):
            j = _row(oldest + older, m)
            second[i] += inner[j, i] * second[j]
        second[i] = -first[i] - second[i] / inner[i, i]
    for start in range(0, g.size, BLOCK):
        _combine(d, second, start, start + BLOCK, out)


@kernel
def admit(pairs: Array, inner: Array, count: Array, work: Array) -> None:
    """Make the pair that was written to the next row the newest. It must have d'y > 0."""
    m = inner.shape[0]
    row = int(count[0]) % m
    count[0] += 1.0
    column = work[0, : min(int(count[0]), m)]
    fill(0.0, column)
    for start in range(0, pairs.shape[2], BLOCK):
        _project(pairs[0], pairs[1, row], start, start + BLOCK, column)
    for i in range(column.size):
        inner[i, row] = column[i]


@vectorized
def _weighted_squares(diagonal: Array, d: Array, y: Array) -> tuple[float, float, float]:
    """Return d'y, d'Dd and y'D⁻¹y for the diagonal D."""
    dy = dbd = yhy = 0.0
    for i in range(d.size):
        dy += d[i] * y[i]
        dbd += d[i] * diagonal[i] * d[i]
        yhy += y[i] / diagonal[i] * y[i]
    return dy, dbd, yhy


@kernel
def learn_diagonal(diagonal: Array, d: Array, y: Array) -> None:
    """Size the diagonal to a pair with d'y > 0, then take the diagonal of its BFGS update.

    This is the rule of Gilbert and Lemaréchal (1989).
    """
    dy, dbd, yhy = _weighted_squares(diagonal, d, y)
    size, per_dy, per_dbd = yhy / dy, 1.0 / dy, 1.0 / dbd
    for i in range(d.size):
        share = max(1.0 - d[i] * diagonal[i] * d[i] * per_dbd, LEAST_SHARE)
        diagonal[i] = size * share * diagonal[i] + y[i] * per_dy * y[i]


@vectorized
def step_products(w: Array, g: Array, a: Array) -> tuple[float, float, float]:
    """Return g'w, w'w and a'w, in one pass over memory."""
    gw = ww = aw = 0.0
    for i in range(w.size):
        gw += g[i] * w[i]
        ww += w[i] * w[i]
        aw += a[i] * w[i]
    return gw, ww, aw


@vectorized
def make_conjugate(d: Array, y: Array, last_d: Array, last_y: Array, last_dy: float) -> None:
    """Take the last pair out of the new one, where one quadratic explains both.

    The update then keeps the last secant equation true as well. On a quadratic, that gives the
    iterates of conjugate gradients without their exact line searches (Vlček and Lukšan's idea).
    """
    forward = backward = dy = 0.0
    for i in range(d.size):
        forward += d[i] * last_y[i]
        backward += last_d[i] * y[i]
        dy += d[i] * y[i]
    rest = dy - forward / last_dy * backward
    symmetric = abs(forward - backward) < ASYMMETRY * math.sqrt(last_dy) * math.sqrt(rest)
    if rest > NEW_CURVATURE * dy and symmetric:
        of_d, of_y = forward / last_dy, backward / last_dy
        for i in range(d.size):
            d[i] -= of_d * last_d[i]
            y[i] -= of_y * last_y[i]
