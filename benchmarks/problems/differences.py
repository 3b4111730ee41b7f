"""Second derivatives for the NumPy problems, by central differences of their exact gradients.

They are good to about eight digits, far more than a Newton step makes use of.
"""

import numpy as np

from .problem import Array, ValueAndGradient

# Balances truncation, of order step², against rounding, of order eps/step.
STEP = float(np.finfo(float).eps) ** (1 / 3)


def hessp(fg: ValueAndGradient, x: Array, v: Array) -> Array:
    """The Hessian at `x` times `v`."""
    size = np.abs(v).max()
    if size == 0:
        return np.zeros_like(x)
    h = STEP / size
    return (fg(x + h * v)[1] - fg(x - h * v)[1]) / (2 * h)


def hess(fg: ValueAndGradient, x: Array) -> Array:
    """The Hessian at `x`, exactly symmetric."""
    columns = np.array([hessp(fg, x, unit) for unit in np.eye(x.size)])
    return (columns + columns.T) / 2
