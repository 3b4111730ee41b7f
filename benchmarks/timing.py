"""Timing on a noisy machine: contestants take turns, and each is given its best time."""

import inspect
from collections.abc import Callable, Mapping
from time import perf_counter

import conictr

from .problems.problem import Array, ValueAndGradient


def precompile(*parts: str) -> None:
    """Make conictr run compiled from now on, with those further parts that this commit offers.

    Commits without `precompile` always run so.
    """
    if hasattr(conictr, "precompile"):
        offered = inspect.signature(conictr.precompile).parameters
        conictr.precompile(**{part: True for part in parts if part in offered})


def race(contestants: Mapping[str, Callable[[], float]], seconds: float) -> dict[str, float]:
    """Call each contestant in turn, for about `seconds` in all and at least once.

    A contestant returns the time it took. Noise only adds to that, so the least is kept.
    """
    deadline = perf_counter() + seconds
    best = {name: run() for name, run in contestants.items()}
    while perf_counter() < deadline:
        best = {name: min(best[name], run()) for name, run in contestants.items()}
    return best


def elapsed(run: Callable[[], object]) -> float:
    """The seconds that one call takes."""
    start = perf_counter()
    run()
    return perf_counter() - start


class Stopwatch:
    """An objective that counts its calls and adds up their time."""

    def __init__(self, fg: ValueAndGradient) -> None:
        self._fg = fg
        self.calls = 0
        self.seconds = 0.0

    def __call__(self, x: Array) -> tuple[float, Array]:
        self.calls += 1
        start = perf_counter()
        try:
            return self._fg(x)
        finally:
            self.seconds += perf_counter() - start
