"""The bill: every call of the objective in a whole run with default options, clean and noisy.

A cheap run may be a poor one, so beside the bill stands the share of the fall that the run leaves.
That is what L-BFGS-B still gains from its answer, on the clean function with its exact gradient,
over what it gains from the start.
"""

import hashlib
import inspect
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache as memoized
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from . import cache, whole_runs
from .counting import FALL_TOLERANCE
from .problems import Array, Problem
from .problems.noisy import Noisy
from .solvers import fingerprint

# A noisy run is right if it succeeds and leaves at most this many times the noise.
NOISE_ALLOWANCE = 300
# A run is cut off, as a failure, after this many calls times n + 1, or times 3 with a gradient.
LIMIT = 1000
# The most calls that polishing an answer may take.
POLISH_LIMIT = 2000
# Within this share of the start's distance from a minimizer, a point is taken to be in its basin.
NEAR = 0.01
# The relative error of a clean value, with room for a long sum.
ROUNDING = 1e-14


class Level(NamedTuple):
    """What the solver is given, and the largest errors that are added to it."""

    gradient: bool
    in_value: float = 0.0
    """As a share of the whole fall."""
    in_gradient: float = 0.0
    """As a share of ‖g(x0)‖∞."""


LEVELS = {
    "gradient": Level(True),
    "gradient,1e-12": Level(True, 1e-12),
    "gradient,1e-9": Level(True, 1e-9),
    "gradient,1e-9,1e-6": Level(True, 1e-9, 1e-6),
    "gradient,1e-7,1e-4": Level(True, 1e-7, 1e-4),
    "values": Level(False),
    "values,1e-13": Level(False, 1e-13),
    "values,1e-10": Level(False, 1e-10),
    "values,1e-7": Level(False, 1e-7),
}


class Bill(NamedTuple):
    calls: int
    left: float
    """The share of the fall that the run leaves."""
    success: bool
    right: bool
    message: str


@dataclass(frozen=True)
class Case:
    """An objective to be billed."""

    objective: Noisy
    noise: float
    """The largest error in a value, as a share of the whole fall."""

    @property
    def problem(self) -> Problem:
        return self.objective.clean

    def clean(self) -> "Case":
        """The same without its noise."""
        return at_level(self.problem, Level(self.objective.gradient))

    def bill(self, method: str, options: Mapping[str, Any] | None = None) -> Bill:
        """Run "conictr" with `options`, or a peer, whose bill is measured once and then cached."""
        if method == "conictr":
            return self._measure(method, options)
        first = self.objective.fun(self.problem.x0)
        start = np.hstack(first).tobytes() if self.objective.gradient else first
        code = _source(), whole_runs.version(method)
        inputs = method, code, fingerprint(self.problem), start, self.noise
        return Bill(*cache.remembered(inputs, lambda: self._measure(method, None)))

    def _measure(self, method: str, options: Mapping[str, Any] | None) -> Bill:
        problem, gradient = self.problem, self.objective.gradient
        limit = LIMIT * (3 if gradient else problem.n + 1)
        end = whole_runs.run(
            method,
            self.objective.fun,
            problem.x0,
            gradient=gradient,
            limit=limit,
            bounds=problem.bounds,
            options=options,
        )
        left = _left(problem, problem.clip(end.x))
        allowed = NOISE_ALLOWANCE * self.noise or FALL_TOLERANCE
        right = end.success and not end.left_box and left <= allowed
        return Bill(end.calls, left, end.success, right, end.message)


def at_level(problem: Problem, level: Level) -> Case:
    """The problem with uniform errors added. They are a hash of x, and so they repeat."""
    in_value = level.in_value * bottom(problem)[1]
    in_gradient = level.in_gradient and level.in_gradient * np.abs(problem.fg(problem.x0)[1]).max()

    def value(x: Array) -> float:
        return problem.value(x) + (in_value and in_value * _errors(x, 1)[0])

    def fg(x: Array) -> tuple[float, Array]:
        (f, g), errors = problem.fg(x), _errors(x, 1 + x.size)
        return f + in_value * errors[0], g + in_gradient * errors[1:]

    return Case(Noisy(problem, fg if level.gradient else value, level.gradient), level.in_value)


def as_it_is(objective: Noisy) -> Case:
    """An objective with noise of its own.

    That is sized as half the range of its error, over the last 1% of the line from the start to the
    answer. A constant error moves no minimizer, and does not count.
    """
    problem = objective.clean
    answer, fall = bottom(problem)
    errors = []
    for x in np.linspace(answer, answer + (problem.x0 - answer) / 100, 24):
        f = objective.fun(x)
        errors.append(float(f[0] if objective.gradient else f) - problem.value(x))
    return Case(objective, float(np.ptp(errors)) / 2 / fall)


def _errors(x: Array, count: int) -> Array:
    """Uniform on [−1, 1)."""
    return np.frombuffer(hashlib.shake_128(x.tobytes()).digest(4 * count), "<i4") / 2**31


def _left(problem: Problem, x: Array) -> float:
    """The share of the fall that is left at x. Beside the known minimizer, that needs no polish."""
    answer, fall = bottom(problem)
    if np.linalg.norm(x - answer) <= NEAR * np.linalg.norm(problem.x0 - answer):
        least = problem.value(answer)
        if (gap := problem.value(x) - least) >= -ROUNDING * abs(least):
            return max(gap, 0.0) / fall
    return _polish(problem, x)[1] / fall


def _polish(problem: Problem, x: Array) -> tuple[Array, float]:
    """The minimizer below x, and the fall to it."""
    first = problem.value(x)
    if not np.isfinite(first):
        return x, np.inf
    # The fall from a good answer is below f's own size by many digits, so no tolerance will do.
    options = {"gtol": 0, "ftol": 0, "maxcor": 30, "maxls": 10, "maxfun": POLISH_LIMIT}
    best = [first, x]

    def fg(point: Array) -> tuple[float, Array]:
        f, g = problem.fg(point)
        if not (np.isfinite(f) and np.isfinite(g).all()):  # its line search needs a number
            return first + abs(first) + 1, np.zeros(point.size)
        if f < best[0]:
            best[:] = f, point.copy()
        return f, g

    minimize(fg, x, jac=True, method="L-BFGS-B", bounds=problem.bounds, options=options)
    return best[1], first - best[0]


@memoized
def bottom(problem: Problem) -> tuple[Array, float]:
    """The minimizer below the start, and the whole fall."""

    def measure() -> tuple[list[float], float]:
        x, fall = _polish(problem, problem.x0)
        return x.tolist(), fall

    x, fall = cache.remembered(("bottom", _source(), fingerprint(problem)), measure)
    return np.array(x), fall


@memoized
def _source() -> str:
    return inspect.getsource(sys.modules[__name__]) + inspect.getsource(whole_runs)
