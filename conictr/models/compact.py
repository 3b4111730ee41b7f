"""Products with the limited-memory B, and solves with its free block, by the compact form.

With the pairs as the columns of S and Y, the diagonal D, and S'Y split into its strictly lower
part L and the rest U (Byrd, Nocedal and Schnabel, 1994),

    B = D + W M⁻¹W',      W = [Y  DS],      M = [ diag(U)   −L'   ]
                                                [ −L        −S'DS ].

For the free variables F and the others A, Woodbury's formula gives

    B_FF⁻¹ = D⁻¹ − D⁻¹W K⁻¹W'D⁻¹ on F,      K = [ diag(U) + Y_F'D⁻¹Y_F   ·          ]
                                                [ U − S_A'Y_A            −S_A'DS_A ].

In both, the first block is positive definite and its Schur complement negative definite. So they
are factored without pivoting, as in L-BFGS-B.

D changes at every step, so the sums are taken anew: O(m²n) operations on blocks that stay in the
cache, in one sweep over memory. The arrays are those of `pairs`, and k of the m pairs are in use.
"""

import math

import numpy as np

from conictr._blas import assign, axpy, dot, fill
from conictr._jit import Array, jitable, kernel
from conictr.engine.box import FREE, Held
from conictr.models.pairs import combine, project

BLOCK = 256  # entries: a block of every pair stays near the first-level cache

# A *system* is M or K, and then its factors, in the first 2k rows. These rows follow the first 2m.
COLUMN, SCALED, FIRST, SECOND, SOLVED = range(-5, 0)
# The *blocks* have room for the held entries of every y and d, and then for these.
WEIGHTS, WEIGHTED, PLACES = range(-3, 0)


def new_system(m: int) -> Array:
    """Return room for M or K."""
    return np.zeros((2 * m + 5, 2 * m))


def new_blocks(n: int, m: int, bounded: bool) -> Array:
    """Return room for the work on one block of variables."""
    return np.zeros((2 * m * bounded + 3, min(n, BLOCK)))


@jitable
def _in_use(pairs: Array, count: Array) -> int:
    return min(int(count[0]), pairs.shape[1])


@jitable
def _is_newer(turn: int, i: int, j: int) -> bool:
    """Say whether row i is newer than row j, if those before `turn` have been written once more."""
    return i > j if (i < turn) == (j < turn) else i < turn


@jitable
def _times(x: Array, y: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] = x[i] * y[i]


@jitable
def _factor(system: Array, inner: Array, k: int) -> None:
    """Add diag(U) to a system's lower triangle, and replace that by T and E, for TET'.

    T has a unit diagonal, whose place the diagonal matrix E takes.
    """
    size, scaled = 2 * k, system[SCALED]
    for c in range(k):
        system[c, c] += inner[c, c]
    for c in range(size):
        column = system[COLUMN, : size - c]
        for j in range(c):
            scaled[j] = -system[c, j] * system[j, j]
        for r in range(c, size):
            column[r - c] = system[r, c]
        project(system[c:], 0, scaled[:c], column)
        system[c, c], inverse = column[0], 1.0 / column[0]
        for r in range(c + 1, size):
            system[r, c] = column[r - c] * inverse


@jitable
def _solve(system: Array, right: Array, x: Array) -> None:
    """Write the solution of a factored system."""
    for c in range(right.size):
        x[c] = right[c] - dot(x[:c], system[c])
    for c in range(right.size):
        x[c] /= system[c, c]
    for c in range(right.size - 1, 0, -1):
        axpy(-x[c], system[c, :c], x)


@kernel
def factor_middle(
    pairs: Array, inner: Array, count: Array, diagonal: Array, middle: Array, blocks: Array
) -> None:
    """Form and factor M, for the functions that take it."""
    k, d, y = _in_use(pairs, count), pairs[0], pairs[1]
    turn = int(count[0]) % pairs.shape[1]
    for i in range(2 * k):
        fill(0.0, middle[i, : i + 1])
    for start in range(0, diagonal.size, BLOCK):
        weighted = blocks[WEIGHTED, : min(BLOCK, diagonal.size - start)]
        for i in range(k):
            assign(-1.0, d[i, start : start + BLOCK], weighted)
            older = 0 if i < turn else turn  # from here to i, and past the turn if that follows
            project(y[older:], start, weighted, middle[k + i, older:i])
            if i < turn:
                project(y[turn:], start, weighted, middle[k + i, turn:k])
            _times(weighted, diagonal[start:], weighted)
            project(d, start, weighted, middle[k + i, k : k + i + 1])
    _factor(middle, inner, k)


@jitable
def _coordinates(
    pairs: Array, diagonal: Array, blocks: Array, x: Array, z: Array, out: Array
) -> float:
    """Set out to W'x, and return x'Dz."""
    k, total = out.size // 2, 0.0
    fill(0.0, out)
    for start in range(0, x.size, BLOCK):
        end = min(start + BLOCK, x.size)
        part, weighted = x[start:end], blocks[WEIGHTED, : end - start]
        _times(part, diagonal[start:end], weighted)
        total += dot(weighted, z[start:end])
        project(pairs[1], start, part, out[:k])
        project(pairs[0], start, weighted, out[k:])
    return total


@kernel
def curvature(
    pairs: Array, count: Array, diagonal: Array, middle: Array, blocks: Array, x: Array
) -> float:
    """Return x'Bx."""
    size = 2 * _in_use(pairs, count)
    first, solved = middle[FIRST, :size], middle[SOLVED, :size]
    plain = _coordinates(pairs, diagonal, blocks, x, x, first)
    _solve(middle, first, solved)
    return plain + dot(first, solved)


@kernel
def curvatures(
    pairs: Array, count: Array, diagonal: Array, middle: Array, blocks: Array, x: Array, z: Array
) -> tuple[float, float, float]:
    """Return x'Bx, x'Bz and z'Bz."""
    size = 2 * _in_use(pairs, count)
    first, second, solved = middle[FIRST, :size], middle[SECOND, :size], middle[SOLVED, :size]
    xx = _coordinates(pairs, diagonal, blocks, x, x, first)
    zz = _coordinates(pairs, diagonal, blocks, z, z, second)
    xz = 0.0
    for i in range(x.size):
        xz += x[i] * diagonal[i] * z[i]
    _solve(middle, first, solved)
    xx, xz = xx + dot(first, solved), xz + dot(second, solved)
    _solve(middle, second, solved)
    return xx, xz, zz + dot(second, solved)


@kernel
def multiply(
    pairs: Array, count: Array, diagonal: Array, middle: Array, blocks: Array, x: Array, out: Array
) -> None:
    """Set out to Bx."""
    k = _in_use(pairs, count)
    first, factors = middle[FIRST, : 2 * k], middle[SOLVED, : 2 * k]
    _coordinates(pairs, diagonal, blocks, x, x, first)
    _solve(middle, first, factors)
    for start in range(0, x.size, BLOCK):
        end = min(start + BLOCK, x.size)
        part = out[start:end]
        assign(1.0, x[start:end], part)
        combine(pairs[0], start, factors[k:], part)
        _times(part, diagonal[start:end], part)
        combine(pairs[1], start, factors[:k], part)


@kernel
def is_entangled(pairs: Array, count: Array, held: Held) -> bool:
    """Say whether a variable that is not free has entries in the pairs.

    If none has, B does not tie them to the free ones, and B_FF⁻¹ is the free block of B⁻¹.
    """
    k = _in_use(pairs, count)
    for i in range(held.size):
        if held[i] != FREE:
            for j in range(k):
                if pairs[0, j, i] != 0.0 or pairs[1, j, i] != 0.0:
                    return True
    return False


@jitable
def _add_held_sums(
    pairs: Array, k: int, diagonal: Array, held: Held, start: int, end: int, K: Array, blocks: Array
) -> None:
    """Subtract one block's share of S_A'DS_A and S_A'Y_A. Only variables that have moved count."""
    places, found = blocks[PLACES], 0
    for i in range(start, end):
        if held[i] != FREE:
            for j in range(k):
                if pairs[0, j, i] != 0.0:
                    places[found], blocks[WEIGHTS, found] = i, diagonal[i]
                    found += 1
                    break
    if found == 0:
        return
    for j in range(k):
        for c in range(found):
            i = int(places[c])
            blocks[j, c], blocks[k + j, c] = pairs[1, j, i], pairs[0, j, i]
    weighted = blocks[WEIGHTED, :found]
    for i in range(k):
        assign(-1.0, blocks[k + i, :found], weighted)
        project(blocks, 0, weighted, K[k + i, :k])
        _times(weighted, blocks[WEIGHTS], weighted)
        project(blocks[k:], 0, weighted, K[k + i, k : k + i + 1])


@kernel
def face_descent(
    pairs: Array,
    inner: Array,
    count: Array,
    diagonal: Array,
    held: Held,
    K: Array,
    blocks: Array,
    g: Array,
    out: Array,
) -> bool:
    """Set out to −B_FF⁻¹g on the free variables and 0 elsewhere. Say whether that leads down."""
    k, d, y = _in_use(pairs, count), pairs[0], pairs[1]
    right, factors = K[FIRST, : 2 * k], K[SOLVED, : 2 * k]
    fill(0.0, right)
    for i in range(2 * k):
        fill(0.0, K[i, : i + 1])
    for start in range(0, g.size, BLOCK):
        end = min(start + BLOCK, g.size)
        weights, weighted = out[start:end], blocks[WEIGHTED, : end - start]
        for i in range(start, end):
            out[i] = 1.0 / diagonal[i] if held[i] == FREE else 0.0
        for i in range(k):
            _times(y[i, start:end], weights, weighted)
            project(y, start, weighted, K[i, : i + 1])
        _times(g[start:end], weights, weighted)
        project(y, start, weighted, right[:k])
        project(d, start, g[start:end], right[k:])
        _add_held_sums(pairs, k, diagonal, held, start, end, K, blocks)
    turn = int(count[0]) % pairs.shape[1]
    for i in range(k):
        for j in range(k):
            if not _is_newer(turn, i, j):
                K[k + i, j] += inner[i, j]
    _factor(K, inner, k)
    _solve(K, right, factors)
    for start in range(0, g.size, BLOCK):
        end = min(start + BLOCK, g.size)
        part = blocks[WEIGHTED, : end - start]
        assign(-1.0, g[start:end], part)
        combine(y, start, factors[:k], part)
        _times(part, out[start:end], part)
        combine(d, start, factors[k:], part)
        for i in range(start, end):
            out[i] = part[i - start] if held[i] == FREE else 0.0
    return -math.inf < dot(g, out) < 0.0
