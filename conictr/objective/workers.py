"""Evaluate several points at once, as the option `workers` asks.

A new process may lack something that this one has, such as the state of a Fortran library. So its
first value is compared with one made here. If processes cannot serve, this one does the work.
"""

import math
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from conictr._jit import Array
from conictr.objective.processes import Pool, Unfit, result_of

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
Parallel = Callable[[list[Array]], Iterable[Any]]

AGREEMENT = 1e-12  # relative: differences keep four digits, and sums may be taken in another order
SCATTER = 1e3  # two draws of a random value are this much nearer than two others once in 1,500


@contextmanager
def in_parallel(
    workers: int | Mapper | None, function: Callable[[Array], Any]
) -> Iterator[Parallel | None]:
    """Yield what maps `function` over points, in order, or None to work in this process.

    `function` returns a value and a gradient. Processes start at first use, and end on leaving.
    """
    if workers is None or workers == 1:
        yield None
    elif callable(workers):
        yield lambda points: workers(function, points)
    else:
        with closing(_OnProcesses(_cores() if workers == -1 else workers, function)) as parallel:
            yield parallel


class _OnProcesses:
    def __init__(self, count: int, function: Callable[[Array], Any]) -> None:
        self._pool = Pool(count, function)
        self._function, self._compared, self._fit = function, False, True

    def __call__(self, points: list[Array]) -> Iterator[Any]:
        done = 0
        try:
            for future in self._pool.submit([(x,) for x in points]) if self._fit else ():
                returned = result_of(future)
                if not self._compared:
                    require_same(returned[0], lambda: self._function(points[0].copy())[0])
                    self._compared = True
                yield returned
                done += 1
        except Unfit as cause:
            self._fit = False
            give_up(self._pool, cause)
        yield from map(self._function, points[done:])

    def close(self) -> None:
        self._pool.close()


def require_same(there: Any, evaluate_here: Callable[[], Any]) -> None:
    """Raise `Unfit` unless a worker's value is this process's, as nearly as that repeats itself."""
    theirs, ours = _number(there), _number(evaluate_here())
    if np.isclose(theirs, ours, rtol=AGREEMENT, atol=0.0, equal_nan=True):
        return
    if not abs(theirs - ours) <= SCATTER * abs(_number(evaluate_here()) - ours):
        raise Unfit(f"`fun` is {there} in a new process, and not what it is in this one")


def give_up(pool: Pool, cause: Unfit) -> None:
    """End the processes, and say why the work goes on without them."""
    pool.close()
    message = (
        f"`workers` is ignored, and this process does the work, because {cause}. To use "
        "processes, define the objective in a module whose import sets up all that it needs."
    )
    warnings.warn(message, OptimizeWarning, stacklevel=2)


def _number(value: Any) -> complex:
    """What is no number is NaN here. The solver says what is wrong with it."""
    try:
        return complex(value.item() if hasattr(value, "item") else np.asarray(value).item())
    except (TypeError, ValueError, RuntimeError):
        return math.nan


def _cores() -> int:
    """Count the cores that this process may use, which on a cluster are not all that there are."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
