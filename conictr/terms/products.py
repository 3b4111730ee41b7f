"""Gauss–Newton for a Jacobian that is too large to factor, by its products alone."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from conictr._jit import Array
from conictr.engine.state import Run
from conictr.objective.checks import vector
from conictr.objective.hessian import Hessian


class GaussNewton(Hessian):
    """2J'J, as the Hessian of the second-order model, which gives it up if it predicts badly.

    `jacobian` returns J at the centre, or None if that is not known.
    """

    def __init__(self, n: int, jacobian: Callable[[], Any]) -> None:
        super().__init__(n)
        self._jacobian = jacobian

    def product(self, run: Run, p: Array) -> Array:
        self._admit(run)
        matrix = self._jacobian()
        if matrix is None:
            return np.full(p.size, math.nan)
        with np.errstate(all="ignore"):
            return 2.0 * vector("The Jacobian's product", matrix.T @ (matrix @ p), p.size)
