"""The record that every set of problems is a list of."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
ValueAndGradient = Callable[[Array], tuple[float, Array]]


class Goal(Enum):
    """What a solver has to reach. `benchmarks.counting` has the definitions."""

    STATIONARY = auto()
    FALL = auto()


@dataclass(frozen=True, eq=False)
class Problem:
    """A function to minimize, from one start."""

    name: str
    kind: str
    x0: Array
    fg: ValueAndGradient
    hess: Callable[[Array], Array]
    hessp: Callable[[Array, Array], Array]
    goal: Goal
    budget: int
    """The most evaluations a solver may spend."""
    f_ref: float | None = None
    """The least known value, where coming close to it in relative terms means something."""

    @property
    def n(self) -> int:
        return self.x0.size
