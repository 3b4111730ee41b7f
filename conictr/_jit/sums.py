"""Sums in a stated order, which vector instructions and NumPy can both follow.

Term i goes to lane i mod 8, as far as the terms fill whole rows of lanes. The upper half of the
lanes is then added to the lower half until one is left. The last terms are added to that in turn.
Nothing is fused or reordered, so the result is also the same on every processor.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

# Two AVX2 registers hide most of an addition's latency, and four such sums still fit at once.
LANES = 8
_FLOAT = np.dtype(np.float64)


def fold(lanes: list[Any]) -> Any:
    """Return the sum of the lanes, by halves."""
    while (half := len(lanes) // 2) > 0:
        lanes = [lanes[i] + lanes[half + i] for i in range(half)]
    return lanes[0]


def total(terms: Any) -> np.float64:
    """Return the sum of a vector."""
    whole = terms.size - terms.size % LANES
    result = 0.0
    if whole:
        # NumPy adds pairwise only along the contiguous axis. Across it, it goes row by row.
        result = fold(np.add.reduce(terms[:whole].reshape(-1, LANES), 0, initial=0.0).tolist())
        terms = terms[whole:]
    for term in terms.tolist():  # the built-in `sum` compensates, from Python 3.12 on
        result += term
    return np.float64(result)


def with_numpy(term: Callable[..., Any]) -> Callable[..., Any]:
    """Return the function that sums a formula over vectors."""

    def twin(*vectors: Any) -> Any:
        size = vectors[0].size
        for vector in vectors:
            if vector.size != size or vector.dtype is not _FLOAT:
                vectors = tuple(np.asarray(vector[:size], np.float64) for vector in vectors)
                break
        terms = term(*vectors)
        return tuple(map(total, terms)) if isinstance(terms, tuple) else total(terms)

    return twin
