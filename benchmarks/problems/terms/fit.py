"""A fit given by its terms, and the least sum near a point, as SciPy's solvers find it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ..problem import Array

COMPLEX_STEP = 1e-30
POLISHING_STEPS = 300


@dataclass(frozen=True, eq=False)
class Fit:
    name: str
    kind: str
    """The value of conictr's option `terms`."""
    terms: Callable[[Array], Array]
    """It takes complex numbers too, which gives exact derivatives."""
    x0: Array
    truth: Array
    """The parameters that the data were drawn from."""
    bounds: optimize.Bounds | None = None

    def jac(self, x: Array) -> Array:
        steps = 1j * COMPLEX_STEP * np.eye(x.size)
        return np.column_stack([self.terms(x + step).imag for step in steps]) / COMPLEX_STEP

    def total(self, terms: Array) -> float:
        return float(terms @ terms if self.kind == "squares" else terms.sum())

    def gradient(self, terms: Array, jac: Array) -> Array:
        return 2 * terms @ jac if self.kind == "squares" else jac.sum(axis=0)

    def value(self, x: Array) -> float:
        return self.total(self.terms(x))

    def margin(self, value: float) -> float:
        """How far above `value` a sum may be, and count as the same."""
        return 1e-6 * value if self.kind == "squares" else 1e-4

    def polished(self, x: Array) -> float:
        """The least sum in the basin of x, with exact derivatives and no tolerance to speak of."""
        scale = np.linalg.norm(self.jac(x), axis=0)
        if not np.isfinite(scale).all():
            return self.value(x)
        unit = 1 / np.where(scale > 0, scale, 1.0)
        box = self.bounds or optimize.Bounds(-np.inf, np.inf)
        values = [self.value(x)]

        def place(u: Array) -> Array:
            return np.clip(x + unit * u, box.lb, box.ub)

        def terms(u: Array) -> Array:
            found = self.terms(place(u))
            values.append(self.total(found))
            return found

        def jac(u: Array) -> Array:
            return np.nan_to_num(self.jac(place(u)) * unit)

        inner = optimize.Bounds((box.lb - x) / unit, (box.ub - x) / unit)
        if self.kind == "squares":
            tight = {"ftol": 1e-13, "xtol": None, "gtol": None, "max_nfev": POLISHING_STEPS}
            optimize.least_squares(terms, 0 * x, jac, inner, "dogbox", **tight)
        else:
            optimize.minimize(
                lambda u: terms(u).sum(),
                0 * x,
                jac=lambda u: jac(u).sum(axis=0),
                bounds=inner,
                method="SLSQP",
                options={"ftol": 1e-10, "maxiter": POLISHING_STEPS},
            )
        return float(np.nanmin(values))
