"""The data of a fit, checked, and the residuals of a model against them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator

from conictr._jit import Array
from conictr._masks import unmasked
from conictr.fitting.parameters import BESIDE_ZERO
from conictr.objective.checks import real_array

DUST = 1e10 * BESIDE_ZERO  # a miss that only keeping off a bound of zero has made


@dataclass(frozen=True)
class Data:
    """`x` is whatever the model takes. `sigma` holds deviations, or is a lower Cholesky factor."""

    x: Any
    y: Array
    sigma: Array | None

    def whiten(self, rows: Array) -> Array:
        """Return misses, or their Jacobian, in units of their standard deviations."""
        if self.sigma is None:
            return rows
        if self.sigma.ndim == 2:
            return linalg.solve_triangular(self.sigma, rows, lower=True, check_finite=False)
        return (rows.T / self.sigma).T


@dataclass(frozen=True)
class Residuals:
    """A model's weighted misses. Unlike a closure, it can be sent to a process."""

    model: Callable[..., Any]
    model_jac: Callable[..., Any] | None
    transposed: bool
    data: Data
    inner: Array | None
    """The lower and the upper limits of what the model may be given, just inside the bounds."""

    def inside(self, p: Array) -> Array:
        """Return the parameters that stand for p, which may be on a bound."""
        if self.inner is None:
            return p
        real = np.minimum(np.maximum(p.real, self.inner[0]), self.inner[1])
        return real + 1j * p.imag if p.dtype.kind == "c" else real

    def __call__(self, p: Array) -> Array:
        values, y = self.model(self.data.x, *self.inside(p)), self.data.y
        if type(values) is not np.ndarray or values.dtype.kind != "f":
            stepped = p.dtype.kind == "c"  # by a complex step
            values = np.asarray(unmasked(values)) if stepped else real_array("`f`'s value", values)
        # Other shapes may broadcast, as (m, 1) does with (m,), and give a fit that means nothing.
        if values.shape != y.shape and values.size != 1 and y.size != 1:
            raise ValueError(f"`f` returned the shape {values.shape}, but `ydata` has {y.shape}.")
        misses = (values - y).ravel()
        if self.inner is not None and not p.all():  # blank data are fitted by a height of zero
            misses[np.abs(misses) < DUST] = 0.0
        return self.data.whiten(misses)

    def jac(self, p: Array) -> Array:
        assert self.model_jac is not None
        returned = self.model_jac(self.data.x, *self.inside(p))
        if sparse.issparse(returned) or isinstance(returned, LinearOperator):
            returned = returned @ np.eye(returned.shape[1])
        matrix = real_array("`jac`'s value", returned)
        rows = matrix.T if self.transposed else matrix
        rows = rows.reshape(-1, 1) if p.size == 1 else np.atleast_2d(rows)
        m = self.data.y.size if self.data.y.size > 1 else len(rows)
        if rows.shape != (m, p.size):
            wanted = (p.size, m) if self.transposed else (m, p.size)
            raise ValueError(f"`jac` returned the shape {matrix.shape}, where {wanted} is due.")
        return self.data.whiten(rows)


def checked_data(
    xdata: Any, ydata: Any, sigma: Any, check_finite: bool | None, nan_policy: str | None
) -> Data:
    """Convert the data as SciPy does. Its tests match on the first words of some errors."""
    if nan_policy == "propagate":
        raise ValueError("`nan_policy='propagate'` is not supported by this function.")
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError(f"nan_policy must be one of {{None, 'raise', 'omit'}}: {nan_policy!r:.60}")
    x = _floats("xdata", xdata) if isinstance(xdata, list | tuple | np.ndarray) else xdata
    y = _floats("ydata", ydata)
    sigma = None if sigma is None else _shaped(_floats("sigma", sigma), y)
    must_be_finite = check_finite or (check_finite is None and nan_policy is None)
    for name, array in ("xdata", x), ("ydata", y):
        if must_be_finite and isinstance(array, np.ndarray):
            _refuse(~np.isfinite(array), name, array, "The array must not contain infs or NaNs")
        elif nan_policy == "raise" and array is not None:
            array = _floats(name, array)
            _refuse(np.isnan(array), name, array, "The input contains nan values")
    if nan_policy == "omit":
        x, y, sigma = _without_nan(x, y, sigma)
    if y.size == 0:
        raise ValueError("`ydata` must not be empty!")
    return Data(x, y, None if sigma is None else _factor(sigma))


def _floats(name: str, data: Any) -> Array:
    try:
        if np.iscomplexobj(data):
            raise TypeError("it is complex. Stack its real and imaginary parts.")
        return np.asarray(data, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"`{name}` must be an array of real numbers: {error}") from error


def _refuse(faulty: Any, name: str, array: Array, rule: str) -> None:
    if faulty.any():
        where = np.unravel_index(faulty.argmax(), faulty.shape)
        index = f"[{', '.join(map(str, where))}]" if where else ""
        raise ValueError(f"{rule}: {name}{index} is {array[where]}.")


def _shaped(sigma: Array, y: Array) -> Array:
    """Return one deviation, a vector of them, or a covariance."""
    if sigma.size == 1:
        return sigma.reshape(())
    if sigma.shape in (y.shape, (y.size,)):
        return sigma.ravel()
    if sigma.shape != (y.size, y.size):
        raise ValueError(f"`sigma` has incorrect shape: {sigma.shape}, for {y.size} data.")
    return sigma


def _without_nan(x: Any, y: Array, sigma: Array | None) -> tuple[Any, Array, Array | None]:
    """Drop each point with NaN in y or in any row of x. Other objects as x stay, if they can."""
    try:
        rows = np.asarray(x, dtype=float)
    except (TypeError, ValueError):
        rows = np.empty(())
    aligned = rows.shape[rows.ndim - y.ndim :] == y.shape
    kept = ~np.isnan(y)
    if aligned and y.size:
        kept &= ~np.isnan(rows).reshape(-1, *y.shape).any(axis=0)
    if kept.all():
        return x, y, sigma
    if not aligned:
        raise ValueError(
            "`nan_policy='omit'` needs `xdata` to be an array whose last axis matches `ydata`."
        )
    if sigma is not None and sigma.ndim:
        sigma = sigma[np.ix_(*[kept.ravel()] * sigma.ndim)]
    return rows[..., kept], y[kept], sigma


def _factor(sigma: Array) -> Array:
    if sigma.ndim < 2:  # an infinite deviation is a common way to ignore a point
        _refuse(~(np.abs(sigma) > 0), "sigma", sigma, "A deviation cannot be zero or NaN")
        return sigma
    _refuse(~np.isfinite(sigma), "sigma", sigma, "A covariance must be finite")
    try:
        return linalg.cholesky(sigma, lower=True, check_finite=False)
    except linalg.LinAlgError as error:
        raise ValueError("`sigma` must be positive definite.") from error
