"""The arrays of a new run. They share one block of memory, which a batch renews as a whole."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from conictr.engine import differences, stencil, variables
from conictr.engine.drift import DRIFT
from conictr.engine.state import LAST, PROGRESS, ROWS, SETTINGS, Run
from conictr.engine.stopping import STOPPING
from conictr.engine.trail import LONGEST_TRAIL

WORD = np.dtype(np.int64)


def allocate(n: int, bounded: bool, differenced: bool) -> Run:
    """Return a run in n variables whose arrays are all zero."""
    places, words = _places(n, bounded, differenced)
    block = np.zeros(words, WORD)
    return Run._make([np.ndarray(shape, kind, block, offset) for shape, kind, offset in places])


@functools.lru_cache(16)
def _places(n: int, bounded: bool, differenced: bool) -> tuple[list[Any], int]:
    """Return each array's shape, type and first byte, and the length of the block."""
    layout: dict[str, tuple[tuple[int, ...], DTypeLike]] = {
        "settings": ((1,), SETTINGS),
        "progress": ((1,), PROGRESS),
        "last": ((1,), LAST),
        "stopping": ((1,), STOPPING),
        "drift": ((1,), DRIFT),
        "differences": ((1,), differences.RECORD),
        "vectors": ((len(ROWS), n), float),
        "box": ((variables.ROWS, n * bounded), float),
        "held": ((n * bounded,), np.int8),
        "marks": ((2, n), bool),
        "stencil": ((stencil.ROWS, n * differenced), float),
        "trail": ((n * (n <= LONGEST_TRAIL),), float),
    }
    places, words = [], 0
    for shape, kind in layout.values():
        places.append((shape, np.dtype(kind), words * WORD.itemsize))
        words += math.ceil(math.prod(shape) * np.dtype(kind).itemsize / WORD.itemsize)
    return places, words + 1


def block_of(run: Run) -> NDArray[Any]:
    """Return the memory that holds all of a run's arrays."""
    assert run.vectors.base is not None
    return run.vectors.base
