"""The one form in which every method sees its problem, and what it hands back.

    minimize  c'x/(1 − κe'x) + x'Ax/(1 − κe'x)²   over  ‖x‖ ≤ 1,  e'x ≤ limit,   where ‖e‖ = 1.

The conic subproblem has a = κe and limit = (1 − β)/κ. The extended one has κ = 0.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from conictr._jit import Array


@dataclass(frozen=True)
class Problem:
    """`A` is a dense array or anything else whose ``A @ v`` is a new float64 vector."""

    A: "Array | Operator"
    c: Array
    e: Array
    kappa: float
    limit: float

    def value(self, x: Array) -> float:
        """Return the objective at x."""
        w = x / (1.0 - self.kappa * (self.e @ x))
        return float(w @ (self.c + self.A @ w))


@dataclass(frozen=True)
class Operator:
    """A symmetric matrix known by its products, and a way to form it if that is ever cheaper."""

    product: Callable[[Array], Array]
    dense: Callable[[], Array]

    def __matmul__(self, v: Array) -> Array:
        return self.product(v)


@dataclass(frozen=True)
class Solution:
    """A feasible x. `failure` says why it may not be the minimizer, and is empty if it is."""

    x: Array
    hard: bool
    iterations: int = 0
    failure: str = ""
    history: Array = field(default_factory=lambda: np.empty((0, 2)))


def as_dense(A: Array | Operator) -> Array:
    """Return A as a C-contiguous array."""
    return A.dense() if isinstance(A, Operator) else A
