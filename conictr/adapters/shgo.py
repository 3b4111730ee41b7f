"""A way in for `scipy.optimize.shgo`, which needs a method with a name and keeps to a box."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult

from conictr._jit import Array
from conictr.interface import minimize
from conictr.objective.checks import starting_point, vector
from conictr.objective.gateway import Objective

# The map below is flat at a bound, so a start on one would look stationary.
INSIDE = 1e-3


class ShgoMethod:
    """The local method to give shgo: ``minimizer_kwargs={"method": conictr.shgo_method}``.

    It keeps x in shgo's box by minimizing over angles t, with x = middle + half·sin(t). A gradient
    is used and a Hessian is not. The result has no ``jac`` or ``hess_inv``.
    """

    def lower(self) -> str:
        """Return the name by which shgo looks up what to pass.

        `conictr.method` must not have this: lmfit would take it for a name, and run another solver.
        """
        return "_custom"

    def __call__(
        self,
        fun: Callable[..., Any],
        x0: ArrayLike,
        args: Any = (),
        *,
        bounds: Any,
        jac: Any = None,
        hess: Any = None,
        hessp: Any = None,
        constraints: Any = (),
        callback: Any = None,
        ftol: float | None = None,
        **options: Any,
    ) -> OptimizeResult:
        objective, start = Objective(fun, jac, args), starting_point(x0)
        pairs = np.array([bounds.lb, bounds.ub]).T if isinstance(bounds, Bounds) else bounds
        box = np.array(pairs, dtype=float)
        if box.shape != (start.size, 2) or not np.all(np.abs(box) < 1e50):  # shgo's "no bound"
            raise ValueError(f"`bounds` must be {start.size} finite pairs for conictr.shgo_method.")
        low, high = box.T
        middle, half = 0.5 * (low + high), 0.5 * (high - low)

        def point(angles: Array) -> Array:
            return np.clip(middle + half * np.sin(angles), low, high)

        def of_angles(angles: Array) -> Any:
            value, gradient = objective.evaluate(point(angles))
            if not objective.has_gradient:
                return value
            if not objective.paired:
                gradient = objective.gradient(point(angles))
            return value, vector("The gradient (`jac`)", gradient, half.size) * half * np.cos(
                angles
            )

        sines = np.divide(start - middle, half, out=np.zeros_like(half), where=half > 0.0)
        result = minimize(
            of_angles,
            np.arcsin(np.clip(sines, INSIDE - 1.0, 1.0 - INSIDE)),
            jac=objective.has_gradient,
            constraints=constraints,
            callback=callback and (lambda angles: callback(point(angles))),
            # A short first step keeps to the basin that shgo has chosen.
            options={"initial_trust_radius": 0.1, **options},
        )
        result.x = point(result.x)
        del result.jac, result.hess_inv
        return result


shgo_method = ShgoMethod()
