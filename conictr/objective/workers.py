"""Evaluate several points at once, as the option `workers` asks."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from conictr._jit import Array

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
Parallel = Callable[[list[Array]], Iterable[Any]]


@contextmanager
def in_parallel(
    workers: int | Mapper | None, function: Callable[[Array], Any]
) -> Iterator[Parallel | None]:
    """Yield what maps `function` over points, in order, or None to work in this process."""
    if workers is None or workers == 1:
        yield None
    elif callable(workers):
        yield lambda points: workers(function, points)
    else:
        pool = ProcessPoolExecutor(None if workers == -1 else workers)
        try:
            yield lambda points: pool.map(function, points)
        finally:
            pool.shutdown(cancel_futures=True)
