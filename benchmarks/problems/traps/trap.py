"""A problem that tempts a solver into a wrong verdict, with a way to tell a right answer."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from scipy.optimize import Bounds

from ..problem import Array, ValueAndGradient

# A value is least if it agrees with the least one to six digits.
TOLERANCE = 1e-6


class Place(Enum):
    """Where a run has ended."""

    ANSWER = auto()
    OTHER_MINIMIZER = auto()
    NO_MINIMIZER = auto()


Judge = Callable[[Array], Place]


@dataclass(frozen=True)
class Trap:
    value: Callable[[Array], float] | None
    """For the runs without a gradient, if the kind makes sense that way."""
    fg: ValueAndGradient | None
    """For the runs with one, likewise."""
    x0: Array
    bounds: Bounds
    """For the runs with bounds. They leave the right answer as it is, unless `needs_bounds`."""
    judge: Judge
    """It rests on algebra, or on another algorithm in good coordinates."""
    should_fail: bool = False
    """Whether to report a failure is right, because there is no minimizer or the input is wrong."""
    needs_bounds: bool = False


def least_is(least: float, value: Callable[[Array], float], margin: float | None = None) -> Judge:
    """The judge of a function whose minimizers all have the value `least`."""
    most = least + (TOLERANCE * abs(least) if margin is None else margin)
    return lambda x: Place.ANSWER if value(x) <= most else Place.NO_MINIMIZER


def nowhere(x: Array) -> Place:
    """The judge of a function without a minimizer."""
    return Place.NO_MINIMIZER


def around(x0: Array, answer: Array) -> Bounds:
    """A box with room on every side of the start and the answer, in each variable's own units."""
    room = 2 * np.abs(answer - x0) + np.maximum(np.abs(x0), np.abs(answer))
    room[room == 0] = 1
    return Bounds(np.minimum(x0, answer) - room, np.maximum(x0, answer) + room)
