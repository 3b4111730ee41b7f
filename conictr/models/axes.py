"""A measured Hessian, given by its axes: B = Σ dualᵢ dualᵢ', with axisᵢ'dualⱼ = δᵢⱼ.

Where the axes do not span the space, B is completed by Q'CQ, for a diagonal C and the projector
Q = I − Σ axisᵢ dualᵢ'. That is definite on the rest, and leaves B·axisᵢ = dualᵢ true.
"""

import math

from conictr._blas import assign, axpy, fill
from conictr._jit import Array, jitable


@jitable
def measured_diagonal(duals: Array, out: Array) -> int:
    """Write the diagonal of B, and return the number of variables that the axes move."""
    fill(0.0, out)
    moved = 0
    for j in range(out.size):
        for i in range(duals.shape[0]):
            out[j] += duals[i, j] * duals[i, j]
        moved += out[j] > 0.0
    return moved


@jitable
def completion(
    axes: Array, duals: Array, j: int, measured: float, default: float, whole: bool, out: Array
) -> bool:
    """Write row j of √C·Q, or return False if it is zero.

    `measured` is B's j-th diagonal entry, and `default` stands in for it if that is zero. `whole`
    says that there are as many axes as variables that they move.
    """
    if measured > 0.0 and whole:
        return False
    fill(0.0, out)
    out[j] = 1.0
    for i in range(axes.shape[0]):
        axpy(-axes[i, j], duals[i], out)
    assign(math.sqrt(measured if measured > 0.0 else default), out, out)
    return True
