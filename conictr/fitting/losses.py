"""Robust losses, as sums of squares.

A loss is Σ C²ρ(z), with z = (r/C)². That is the sum of the squares of r·√(ρ(z)/z), which is as
smooth in r as the loss is. So the solver needs to know nothing of it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from conictr._jit import Array
from conictr.fitting.data import Residuals

# Below this z, ρ(z)/z comes from the derivatives, since ρ itself is often left by cancellation.
# The error of either way is then about 1e-11.
SMALL = 1e-5


def _soft_l1(z: Array) -> tuple[Array, Array, Array]:
    root = np.sqrt(1 + z)
    return 2 * z / (1 + root), 1 / root, -0.5 / root**3


def _huber(z: Array) -> tuple[Array, Array, Array]:
    root = np.sqrt(np.maximum(z, 1))
    return np.where(z > 1, 2 * root - 1, z), 1 / root, -0.5 * (z > 1) / root**3


def _cauchy(z: Array) -> tuple[Array, Array, Array]:
    return np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2


def _arctan(z: Array) -> tuple[Array, Array, Array]:
    return np.arctan(z), 1 / (1 + z * z), -2 * z / (1 + z * z) ** 2


LOSSES = {"soft_l1": _soft_l1, "huber": _huber, "cauchy": _cauchy, "arctan": _arctan}


class Softened:
    """Residuals whose sum of squares is a robust loss, less its value at a perfect fit."""

    def __init__(self, residuals: Residuals, loss: Any, scale: Any) -> None:
        if not (callable(loss) or (isinstance(loss, str) and loss in LOSSES)):
            names = ("linear", *LOSSES)
            raise ValueError(f"`loss` must be callable or one of {names}, not {loss!r:.60}.")
        if not np.all(np.isfinite(scale) & (np.asarray(scale) != 0)):
            raise ValueError(f"`f_scale` must be finite and not zero, but is {scale!r:.60}.")
        self._residuals, self._scale = residuals, scale
        self._loss: Callable[[Array], Any] = loss if callable(loss) else LOSSES[loss]
        self._at_zero: Array | None = None
        self._last = b"", np.empty(0)

    def _plain(self, p: Array) -> Array:
        """Return the residuals as they are. Those of the last point are kept, for its Jacobian."""
        last = self._last
        if last[0] != p.tobytes():
            self._last = last = p.tobytes(), self._residuals(p)
        return last[1]

    def __call__(self, p: Array) -> Array:
        r = self._plain(p)
        factor, slope = self._shrinkage(r.real)
        return factor * r if p.dtype.kind == "f" else factor * r.real + 1j * slope * r.imag

    def jac(self, p: Array) -> Array:
        return self._shrinkage(self._plain(p))[1][:, None] * self._residuals.jac(p)

    def total(self, r: Array) -> float:
        """Return the loss of these plain residuals."""
        return float(np.sum(self._scale**2 * self._evaluate(r)[1][0]))

    def curved(self, r: Array, jac: Array) -> Array:
        """Turn the softened residuals' Jacobian into the one whose J'J SciPy inverts for `pcov`.

        That weighs each plain row by the loss's curvature, where it is positive.
        """
        z, (_, first, second) = self._evaluate(r)
        weight, slope = np.sqrt(np.maximum(first + 2 * second * z, 0)), self._shrinkage(r)[1]
        return np.divide(weight, slope, out=np.zeros_like(r), where=slope != 0)[:, None] * jac

    def _evaluate(self, r: Array) -> tuple[Array, Array]:
        with np.errstate(over="ignore", invalid="ignore"):  # far trials are the solver's affair
            z = (r / self._scale) ** 2
            rho = np.array(self._loss(z), dtype=float)
        if rho.shape != (3, r.size):
            raise ValueError(
                f"`loss` returned the shape {rho.shape}, where {(3, r.size)} is due: its values "
                "and its first two derivatives."
            )
        return z, rho

    def _shrinkage(self, r: Array) -> tuple[Array, Array]:
        """Return each softened residual over the plain one, and its derivative by the plain one."""
        if self._at_zero is None:
            self._at_zero = self._evaluate(np.zeros_like(r))[1][0]
        z, (value, first, second) = self._evaluate(r)
        with np.errstate(all="ignore"):
            ratio = np.where(z < SMALL, first - z * second / 2, (value - self._at_zero) / z)
            if (ratio < 0).any():
                raise ValueError("`loss` must be least where the residual is zero.")
            factor = np.sqrt(ratio)
            return factor, np.where(ratio == 0, 0.0, first / factor)
