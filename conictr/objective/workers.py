"""Evaluate several points at once, as the option `workers` asks.

Another process may lack something that this one has, such as the state of a Fortran library. So
its values are compared with this one's, at the start and at the answer. If processes cannot serve,
this one does the work.
"""

import math
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeWarning

from conictr._jit import Array
from conictr.objective.processes import Pool, result_of
from conictr.objective.serving import Raised, Unfit

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
Parallel = Callable[[list[Array]], Iterable[Any]]

AGREEMENT = 1e-12  # relative: differences keep four digits, and sums may be taken in another order
SCATTER = 1e3  # two draws of a random value are this much nearer than two others once in 1,500...
DRAWS = 3  # ...and a batch makes thousands of comparisons


class Misled(Exception):
    """A run has rested on values that are not this process's. It must be repeated without them."""


@contextmanager
def in_parallel(
    workers: int | Mapper | None, function: Callable[[Array], Any]
) -> Iterator[Parallel | None]:
    """Yield what maps `function` over points, in order, or None to work in this process.

    `function` returns a value and a gradient. Processes are taken at first use, and handed back on
    leaving, which may raise `Misled`.
    """
    if workers is None or workers == 1:
        yield None
    elif callable(workers):
        yield lambda points: workers(function, points)
    else:
        with closing(Pool(cores() if workers == -1 else workers, function)) as pool:
            parallel = _OnProcesses(pool, function)
            yield parallel
            parallel.compare_at_the_end()


class _Sample(NamedTuple):
    """What a worker has returned at a point, and its value as one number to rank it by."""

    level: float
    x: Array
    returned: Any


class _OnProcesses:
    def __init__(self, pool: Pool, function: Callable[[Array], Any]) -> None:
        self._pool, self._function, self._fit = pool, function, True
        # The lowest point lies at the answer, or where the workers' function is below ours. The
        # highest of the last round lies beside the answer, on any wall that they alone have.
        self._lowest: _Sample | None = None
        self._highest: _Sample | None = None

    def __call__(self, points: list[Array]) -> Iterator[Any]:
        done = 0
        try:
            for future in self._pool.submit([(x,) for x in points]) if self._fit else ():
                returned = self._result(future, points[done])
                self._note(_Sample(_level(returned[0]), points[done], returned), first=done == 0)
                yield returned
                done += 1
        except Unfit as cause:
            self._give_up(cause)
        yield from map(self._function, points[done:])

    def compare_at_the_end(self) -> None:
        """Raise `Misled` unless this process has the values on which the answer rests."""
        try:
            for sample in filter(None, (self._lowest, self._highest)):
                self._compare(sample)
        except Exception as error:
            raised = Unfit(f"`fun` raises {error!r:.200} in this process, and not in a new one")
            self._give_up(error if isinstance(error, Unfit) else raised)
            raise Misled from error

    def _result(self, future: Future[Any], x: Array) -> Any:
        try:
            return result_of(future)
        except Raised as error:
            cause = Unfit(f"`fun` raises {error} in a new process, and not in this one")
        self._function(x.copy())  # if the fault is the objective's own, this raises it
        raise cause

    def _note(self, sample: _Sample, first: bool) -> None:
        if self._lowest is None:
            self._compare(sample)
        if self._lowest is None or sample.level < self._lowest.level:
            self._lowest = sample
        if first or self._highest is None or sample.level > self._highest.level:
            self._highest = sample

    def _compare(self, sample: _Sample) -> None:
        require_same(sample.returned, lambda: self._function(sample.x.copy()))

    def _give_up(self, cause: Unfit) -> None:
        if self._fit:
            self._fit = False
            give_up(self._pool, cause)


def require_same(there: Any, evaluate_here: Callable[[], Any]) -> None:
    """Raise `Unfit` unless a worker's value and gradient are this process's.

    Each may be a number or an array. They need only agree as nearly as this process repeats itself.
    """
    here = evaluate_here()
    for i, name in enumerate(("`fun`", "`jac`")):
        theirs, ours = numbers(there[i]), numbers(here[i])
        gap = _gap(theirs, ours)
        if gap <= AGREEMENT * np.abs(ours[np.isfinite(ours)]).max(initial=0.0):
            continue
        scatters = (_gap(numbers(evaluate_here()[i]), ours) for _ in range(DRAWS))
        if not any(gap <= SCATTER * scatter for scatter in scatters):
            shown = (np.real_if_close(values).squeeze() for values in (theirs, ours))
            raise Unfit("{} is {!s:.60} in a new process, and {!s:.60} here".format(name, *shown))


def give_up(pool: Pool, cause: Unfit) -> None:
    """End the processes, and say why the work goes on without them."""
    pool.close(keep=False)
    message = (
        f"`workers` is ignored, and this process does the work, because {cause}. To use "
        "processes, define the objective in a module whose import sets up all that it needs."
    )
    warnings.warn(message, OptimizeWarning, stacklevel=2)


def cores() -> int:
    """Count the cores that this process may use, which on a cluster are not all that there are."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def numbers(value: Any) -> Any:
    """Return a new, flat array. What is no number is NaN here: the solver says what is wrong."""
    try:
        if hasattr(value, "toarray"):
            value = value.toarray()
        elif hasattr(value, "tolist") and not isinstance(value, np.ndarray):
            value = value.tolist()  # a tensor, which may refuse to become an array
        array = np.array(value, complex)
        if isinstance(value, np.ma.MaskedArray):
            array[np.ma.getmaskarray(value)] = math.nan
        return array.ravel()
    except (TypeError, ValueError, RuntimeError):
        return np.full(1, math.nan)


def _gap(first: Any, second: Any) -> float:
    """Return the largest difference between two arrays, where NaN equals NaN alone."""
    if first.shape != second.shape:
        return math.inf
    differ = (first != second) & ~(np.isnan(first) & np.isnan(second))
    with np.errstate(all="ignore"):
        gap = float(np.abs(first[differ] - second[differ]).max(initial=0.0))
    return math.inf if math.isnan(gap) else gap


def _level(value: Any) -> float:
    """Return a value, or for an array of terms, their sum. NaN ranks as the highest."""
    with np.errstate(all="ignore"):
        level = float(value if isinstance(value, float) else numbers(value).real.sum())
    return math.inf if math.isnan(level) else level
