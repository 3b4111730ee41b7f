"""The left end of the spectrum of A on the complement of e, by Lanczos from a random vector.

An eigenvector that a and c do not see is invisible to any method started from them, and in the
hard case it is most of the answer. This search either finds it or rules it out.

Ruling out is much the cheaper. After k steps the next Lanczos vector is π(A) times the first, for
a polynomial π whose roots are the Ritz values. Left of them |π| grows. So the first vector's
component along an eigenvector with eigenvalue below t is at most 1/|π(t)|, while a random vector's
is about 1/√n.

The vectors are not reorthogonalized, which only repeats eigenvalues that have converged. Those
that do not fit in memory are generated again when the eigenvector is wanted.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import daxpy

from conictr._blas import axpy, dot
from conictr._jit import Array, kernel
from conictr.subproblem.secular import EPS

SEED = 0xC091C
# The chance of ruling out an eigenvalue that is there.
MISS = 1e-6
# The memory for Lanczos vectors, in bytes, and their most number.
MEMORY = 2**29
MAX_STORED = 400
# No Ritz pair is sure to reach a residual below this fraction of ‖A‖.
NOISE = 512 * EPS
# A vector that has cancelled to this fraction is orthogonalized again, or Ritz values would drift.
CANCELLED = 1e-3
# Look at the Ritz pair after this many steps, or after a LOOKS-th of those so far if that is more.
INTERVAL = 8
LOOKS = 32


class Leftmost:
    """A Lanczos process that can be resumed.

    Attributes
    ----------
    bound : float
        No eigenvalue lies below this, unless the start was unlucky.
    value : float
        The least Ritz value. Some eigenvalue is at most this.
    converged : bool
        Whether `value` is the least eigenvalue.
    norm : float
        An estimate of ‖A‖.
    """

    def __init__(self, multiply: Callable[[Array], Array], e: Array) -> None:
        self._multiply, self._e = multiply, e
        start = np.random.default_rng(SEED).uniform(-1.0, 1.0, e.size)
        start -= (e @ start) * e
        self._previous = self._current = start / np.linalg.norm(start)
        self._stored, self._room = [self._current], min(max(2, MEMORY // e.nbytes), MAX_STORED)
        self._diagonal: list[float] = []
        self._off_diagonal = [0.0]  # entry k couples vector k to the one before
        self._ritz = np.empty(0)
        self.bound, self.value, self.converged, self.norm = -math.inf, math.inf, False, 0.0

    @property
    def steps(self) -> int:
        return len(self._diagonal)

    def advance(self, threshold: float, tol: float, steps: int) -> None:
        """Rule out eigenvalues below `threshold`, or converge to the least, within `steps` more."""
        root_n, last = math.sqrt(self._e.size), self.steps + steps
        while not self.converged and self.bound < threshold and self.steps < last:
            for _ in range(min(max(INTERVAL, self.steps // LOOKS), last - self.steps)):
                if not self._step() > NOISE * self.norm:
                    break  # the space is invariant
            diagonal, off_diagonal = np.array(self._diagonal), np.array(self._off_diagonal)
            y, pivots = np.empty(self.steps), np.empty(self.steps)
            self.value, component = _inspect(
                diagonal, off_diagonal, self.norm, threshold, y, pivots
            )
            if component * root_n <= MISS:
                self.bound = threshold
            length, residual = _truncate(off_diagonal, y)
            self._ritz = y[:length]
            # A multiple eigenvalue draws so much of the start that it masks a single one nearby.
            masking = max(1.0, abs(y[0]) * root_n)
            wanted = tol * max(abs(self.value), abs(threshold)) / masking
            self.converged = residual <= max(wanted, NOISE * self.norm)

    def vector(self) -> Array:
        """Return the Ritz vector of `value`."""
        total = np.zeros(self._e.size)
        previous = current = self._stored[0]
        for k, weight in enumerate(self._ritz.tolist()):
            if k < len(self._stored):
                following = self._stored[k]
            else:
                following = self._multiply(current)
                _recur(following, current, previous, self._e, self._off_diagonal[k - 1])
            previous, current = current, following
            total = daxpy(current, total, a=weight)
        return total

    def _step(self) -> float:
        following, coupling = self._multiply(self._current), self._off_diagonal[-1]
        entry, length = _recur(following, self._current, self._previous, self._e, coupling)
        self._previous, self._current = self._current, following
        self._diagonal.append(entry)
        self._off_diagonal.append(length)
        self.norm = max(self.norm, abs(entry) + coupling + length)
        if self.steps < self._room:
            self._stored.append(following)
        return length


@kernel
def _recur(
    image: Array, current: Array, previous: Array, e: Array, coupling: float
) -> tuple[float, float]:
    """Turn `image`, which is A·current, into the next vector. Return the new entries of T."""
    axpy(-coupling, previous, image)
    entry = length = 0.0
    for _ in range(2):
        along = dot(current, image)
        axpy(-along, current, image)
        axpy(-dot(e, image), e, image)
        entry, length = entry + along, math.sqrt(dot(image, image))
        if length > CANCELLED * (abs(entry) + coupling):
            break
    factor = 1.0 / length if length > 0.0 else 0.0
    for i in range(image.size):
        image[i] *= factor
    return entry, length


@kernel
def _inspect(
    diagonal: Array, off_diagonal: Array, norm: float, threshold: float, y: Array, pivots: Array
) -> tuple[float, float]:
    """Write the lowest eigenvector of the tridiagonal T to y. Return its eigenvalue and 1/|π|.

    π is taken at `threshold`. The bound is infinite if a Ritz value lies below that.
    """
    k = diagonal.size
    component = pivot = 1.0
    for i in range(k):
        pivot = diagonal[i] - threshold - off_diagonal[i] * (off_diagonal[i] / pivot)
        if not pivot > 0.0:
            component = math.inf
            break
        component *= off_diagonal[i + 1] / pivot

    # Bisect for the greatest shift at which T − shift·I is definite, and end with its pivots.
    norm = norm if norm > 0.0 else 1.0
    low, high, narrow = -2.0 * norm, 2.0 * norm, False
    while not narrow:
        narrow = not high - low > 4.0 * EPS * norm
        shift, pivot = low if narrow else 0.5 * (low + high), 1.0
        for i in range(k):
            pivots[i] = pivot = diagonal[i] - shift - off_diagonal[i] * (off_diagonal[i] / pivot)
            if not pivot > 0.0:
                break
        low, high = (shift, high) if pivot > 0.0 else (low, shift)

    # Inverse iteration from the first axis, which weighs copies of the eigenvalue rightly.
    for i in range(k):
        y[i] = 1.0 if i == 0 else 0.0
    for _ in range(2):
        for i in range(1, k):
            y[i] -= off_diagonal[i] / pivots[i - 1] * y[i - 1]
        following = squares = 0.0
        for i in range(k - 1, -1, -1):
            y[i] = following = (norm * y[i] - off_diagonal[i + 1] * following) / pivots[i]
            squares += following * following
        for i in range(k):
            y[i] /= math.sqrt(squares)
    return low, component


@kernel
def _truncate(off_diagonal: Array, y: Array) -> tuple[int, float]:
    """Return the number of leading entries of y that give the least residual, and that residual.

    Once the pair has converged, rounding starts a copy of it, which spoils the later entries.
    """
    length, least, squares = y.size, math.inf, 0.0
    for i in range(y.size):
        squares += y[i] * y[i]
        following = y[i + 1] if i + 1 < y.size else 0.0
        residual = off_diagonal[i + 1] * math.sqrt((y[i] * y[i] + following * following) / squares)
        if residual < least:
            length, least = i + 1, residual
    return length, least
