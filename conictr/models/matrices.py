"""What the quasi-Newton models share: their first curvature, and the form of ``hess_inv``."""

import numpy as np

from conictr._jit import Array, jitable
from conictr.engine.state import EPS, Record


@jitable
def first_curvature(p: Record) -> float:
    """Return the scalar B with which a model that knows nothing steps to the boundary."""
    return 0.5 * p.gradient_norm / p.radius if p.gradient_norm > 0.0 else 1.0


def in_user_units(root: Array, scale: Array, unit: float) -> Array:
    """Return the inverse Hessian, given that it is root·root' in scaled terms. Overwrites root."""
    with np.errstate(all="ignore"):
        root *= (scale * np.sqrt(unit))[:, None]
        inverse = root @ root.T
        # Outweighs the rounding of that product, so that `hess_inv0` finds it positive definite.
        inverse.flat[:: scale.size + 1] *= 1.0 + 4.0 * scale.size * EPS
    return inverse
