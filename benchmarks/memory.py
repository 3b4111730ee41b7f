"""Peak memory as tracemalloc sees it: NumPy's arrays included, and the same on every machine."""

import tracemalloc
from collections.abc import Callable


def peak_bytes(run: Callable[[], object]) -> int:
    """The most that one call holds at any moment, beyond what was allocated before it."""
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
