"""The record that every set of problems is a list of."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds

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
    bounds: Bounds | None = None
    """The box, with n entries on each side. It holds `x0`."""
    f: Callable[[Array], float] | None = None
    """The value alone, where that is much cheaper than `fg`."""

    @property
    def n(self) -> int:
        return self.x0.size

    @property
    def box(self) -> dict[str, Bounds]:
        """The keyword that tells a solver of the bounds, if there are any."""
        return {} if self.bounds is None else {"bounds": self.bounds}

    def value(self, x: Array) -> float:
        return self.f(x) if self.f else self.fg(x)[0]

    def clip(self, x: Array) -> Array:
        """The nearest point in the box."""
        return x if self.bounds is None else np.clip(x, self.bounds.lb, self.bounds.ub)

    def is_outside(self, x: Array) -> bool:
        return self.bounds is not None and bool(np.any((x < self.bounds.lb) | (x > self.bounds.ub)))


def slope(x: Array, g: Array, bounds: Bounds | None) -> float:
    """‖g‖∞, or with bounds ‖clip(x − g) − x‖∞, formed so that a large x does not swallow g."""
    return np.abs(g if bounds is None else np.clip(g, x - bounds.ub, x - bounds.lb)).max()
