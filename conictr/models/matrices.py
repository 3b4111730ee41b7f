"""What the dense models share: their first curvature, ``hess_inv0`` in and ``hess_inv`` out."""

from typing import Any, Protocol

import numpy as np
import scipy.linalg

from conictr._jit import Array, jitable
from conictr.models.protocol import Model
from conictr.models.warm import checked_inverse
from conictr.state import EPS, SCALE, Record, Run


@jitable
def first_curvature(s: Record) -> float:
    """Return the scalar B with which a model that knows nothing steps to the boundary."""
    return 0.5 * s.gradient_norm / s.radius if s.gradient_norm > 0.0 else 1.0


def in_user_units(root: Array, scale: Array, unit: float) -> Array:
    """Return the inverse Hessian, given that it is root·root' in scaled terms."""
    with np.errstate(all="ignore"):
        root = root * (scale * np.sqrt(unit))[:, None]
        inverse = root @ root.T
        # Outweighs the rounding of that product, so that `hess_inv0` finds it positive definite.
        inverse.flat[:: scale.size + 1] *= 1.0 + 4.0 * scale.size * EPS
    return inverse


class Adopting(Model, Protocol):
    """A model that can go on from a given curvature."""

    def adopt(self, factor: Array) -> None:
        """Go on from B = R'R, in scaled terms."""
        ...


class WarmDense:
    """A dense model that begins the run from a given inverse Hessian."""

    def __init__(self, model: Adopting, hess_inv0: Any, n: int) -> None:
        inverse = checked_inverse(hess_inv0, n) @ np.eye(n)
        try:
            # With H = UU' for an upper triangular U, the factor of B is U⁻¹.
            upper = scipy.linalg.cholesky((0.5 * inverse + 0.5 * inverse.T)[::-1, ::-1], lower=True)
        except ValueError as error:
            raise ValueError("`hess_inv0` must be finite and positive definite.") from error
        self._factor = scipy.linalg.solve_triangular(upper[::-1, ::-1], np.eye(n))
        self._model = model
        self.prepare, self.step, self.update = model.prepare, model.step, model.update
        self.inverse, self.memory = model.inverse, model.memory

    def reset(self, run: Run) -> None:
        self._model.reset(run)
        s = run.state[0]
        if s["nit"] == s["restarts"] == 0:
            with np.errstate(all="ignore"):
                self._model.adopt(self._factor * (run.vectors[SCALE] * np.sqrt(s["unit"])))
