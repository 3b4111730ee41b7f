"""A way in for `scipy.optimize.shgo`, which needs a method with a name."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from conictr.interface import minimize
from conictr.objective.bounds import parse_bounds
from conictr.objective.checks import starting_point

NO_BOUND = 1e50  # what shgo writes for one
FIRST_RADIUS = 0.1  # in half-widths of the box: short, to keep to the basin that shgo has chosen


class ShgoMethod:
    """The local method to give shgo: ``minimizer_kwargs={"method": conictr.shgo_method}``.

    It is `conictr.minimize` within shgo's box, in units of the box and with a short first step.
    A gradient is used. A Hessian is not, and nor is the ``ftol`` that shgo always passes.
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
        start = starting_point(x0)
        box = parse_bounds([(None, None)] if bounds is None else bounds, start.size)
        low, high = box
        shows_units = (low > -NO_BOUND) & (low < high) & (high < NO_BOUND)
        defaults = {
            "x_scale": np.where(shows_units, 0.5 * (high - low), np.maximum(np.abs(start), 1.0)),
            "initial_trust_radius": min(FIRST_RADIUS, options.get("max_trust_radius") or np.inf),
        }
        return minimize(
            fun,
            start,
            args,
            jac=jac,
            bounds=box.T,
            constraints=constraints,
            callback=callback and (lambda x: callback(x)),  # x, whatever its parameter is named
            options=defaults | options,
        )


shgo_method = ShgoMethod()
