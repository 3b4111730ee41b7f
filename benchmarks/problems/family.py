"""Turns functions that draw random problems into a set."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from functools import partial, update_wrapper

import numpy as np
from numpy.random import Generator
from scipy.optimize import Bounds

from . import differences
from .analytic import Analytic
from .problem import Array, Goal, Problem, ValueAndGradient

Instance = tuple[ValueAndGradient, Array]
BoundedInstance = tuple[ValueAndGradient, Array, Bounds]
Family = Callable[[Generator], Instance | BoundedInstance]
"""Draws data and a start, and returns the objective with that start, and any bounds."""


def sized(family: Family, **sizes: int) -> Family:
    """The family at other sizes than its default ones."""
    return update_wrapper(partial(family, **sizes), family)


def draw(kinds: Mapping[str, Sequence[Family]], draws: int, budget: int) -> list[Problem]:
    """Draw from each family. A problem is seeded by its name, so a new family changes no other."""
    return [
        as_problem(name, kind, family(seeded(name)), budget)
        for kind, families in kinds.items()
        for family in families
        for name in (f"{family.__name__}/{index}" for index in range(draws))
    ]


def seeded(name: str) -> Generator:
    """The random numbers that belong to a name."""
    return np.random.default_rng(zlib.crc32(name.encode()))


def in_full(bounds: Bounds, n: int) -> Bounds:
    """The bounds with n floats on each side."""
    return Bounds(np.full(n, bounds.lb, dtype=float), np.full(n, bounds.ub, dtype=float))


def as_problem(name: str, kind: str, instance: Instance | BoundedInstance, budget: int) -> Problem:
    objective, x0, *box = instance
    bounds = in_full(box[0], x0.size) if box else None

    def fg(x: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):  # a trial point may overflow: that is the solver's affair
            f, g = objective(x)
        return float(f), g

    def value(x: Array) -> float:
        with np.errstate(all="ignore"):
            return float(objective.value(x))

    f = value if isinstance(objective, Analytic) else None
    hess, hessp = partial(differences.hess, fg), partial(differences.hessp, fg)
    return Problem(name, kind, x0, fg, hess, hessp, Goal.FALL, budget, bounds=bounds, f=f)
