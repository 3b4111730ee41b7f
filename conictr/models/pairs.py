"""The BFGS matrix of a diagonal and the last m pairs (d, y), in O(mn) time and memory.

``pairs[0]`` and ``pairs[1]`` hold the d and the y, pair number k in row k mod m. ``inner[i, j]`` is
dᵢ'yⱼ where pair i is no newer than pair j. ``diagonal`` is the Hessian that the updates start from.

With those inner products the two-loop recursion needs three sweeps, over the d, the y and the d
again, and a new pair one more. Sweeps go block by block, so each vector leaves memory once a sweep.
"""

from conictr._blas import assign, axpy, dot, fill
from conictr._jit import Array, jitable, kernel, vectorized

BLOCK = 2048  # entries: a block of every y stays in the second-level cache
LEAST_SHARE = 1e-8  # of a diagonal entry survives an update, where rounding might leave none


@jitable
def _project(rows: Array, x: Array, out: Array) -> None:
    """Set out to the inner products of x with the first rows."""
    fill(0.0, out)
    for start in range(0, x.size, BLOCK):
        end = start + BLOCK
        for i in range(out.size):
            out[i] += dot(rows[i, start:end], x[start:end])


@vectorized
def _divide(x: Array, diagonal: Array) -> None:
    for i in range(x.size):
        x[i] /= diagonal[i]


@kernel
def descent(
    pairs: Array, inner: Array, count: Array, diagonal: Array, g: Array, out: Array, work: Array
) -> None:
    """Set out to −B⁻¹g. `work` has two rows of m numbers."""
    m, total = inner.shape[0], int(count[0])
    held = min(total, m)
    d, y, first, second = pairs[0], pairs[1], work[0, :held], work[1, :held]

    _project(d, g, first)
    for k in range(total - 1, total - held - 1, -1):
        i = k % m
        for newer in range(k + 1, total):
            first[i] -= inner[i, newer % m] * first[newer % m]
        first[i] /= inner[i, i]

    fill(0.0, second)
    for start in range(0, g.size, BLOCK):
        end = start + BLOCK
        block = out[start:end]
        assign(-1.0, g[start:end], block)
        for i in range(held):
            axpy(first[i], y[i, start:end], block)
        _divide(block, diagonal[start:end])
        for i in range(held):
            second[i] += dot(y[i, start:end], block)

    for k in range(total - held, total):
        i = k % m
        for older in range(total - held, k):
            second[i] += inner[older % m, i] * second[older % m]
        second[i] = -first[i] - second[i] / inner[i, i]
    for start in range(0, g.size, BLOCK):
        end = start + BLOCK
        for i in range(held):
            axpy(second[i], d[i, start:end], out[start:end])


@kernel
def admit(pairs: Array, inner: Array, count: Array, work: Array) -> None:
    """Make the pair that was written to the next row the newest. It must have d'y > 0."""
    m = inner.shape[0]
    row = int(count[0]) % m
    count[0] += 1.0
    column = work[0, : min(int(count[0]), m)]
    _project(pairs[0], pairs[1, row], column)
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
