"""A measured Hessian, given by its axes: B = Σ dualᵢ dualᵢ', with axisᵢ'dualⱼ = δᵢⱼ.

Where the axes do not span the space, B is completed by Q'CQ, for a diagonal C and the projector
Q = I − Σ axisᵢ dualᵢ'. That is definite on the rest, and leaves B·axisᵢ = dualᵢ true.
"""

import numpy as np

from conictr._jit import Array
from conictr.engine.state import Run, with_attributes
from conictr.models.matrices import first_curvature


def completed(run: Run, axes: Array, duals: Array) -> tuple[Array, Array]:
    """Return rows whose squares add up to B, and the diagonal of C⁻¹, with 0 where C is unused."""
    measured = (duals * duals).sum(axis=0)
    lacking = (measured == 0.0) | (np.count_nonzero(measured) > len(axes))
    diagonal = np.where(measured > 0.0, measured, first_curvature(with_attributes(run.progress)))
    rest = np.sqrt(diagonal)[:, None] * (np.eye(measured.size) - axes.T @ duals)
    return np.vstack([duals, rest[lacking]]), lacking / diagonal


def triangular(rows: Array) -> Array:
    """Return the Cholesky factor of rows'rows, which may be too ill-conditioned to be formed."""
    largest_first = np.argsort(-np.abs(rows).max(axis=1), kind="stable")  # so that none is lost
    factor = np.asarray(np.linalg.qr(rows[largest_first], mode="r"))
    return np.copysign(1.0, factor.diagonal())[:, None] * factor
